import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

import { Client } from '../client.mjs';
import { atMost, median, percentile } from '../report.mjs';
import { TICK, pss, withCpu } from '../usage.mjs';

export const about = 'a tenth of the sessions and then all, attached and idle';
export const defaults = { rounds: 5, keys: 1000, sessions: 2000, ping: 25 };

/** How much a session may cost at the larger count, against the smaller, and still be called flat. */
const FLAT = 1.25;
const QUIET_SECONDS = 5;

export async function measure(stage, { rounds, keys, sessions, ping }) {
  const ours = await stage.ours({ config: { server: { ping_seconds: ping } } });
  const [typist, crowd] = [new Client(), new Client()];
  try {
    await typist.open(ours);
    const alone = await echo(typist, rounds, keys);
    const [base, steps] = [pss(ours.pids), []];
    for (const count of [Math.ceil(sessions / 10), sessions]) {
      const opens = [];
      for (let n = steps.at(-1)?.count ?? 0; n < count; n++) {
        opens.push(await crowd.open(ours));
        await crowd.ask('park');
      }
      steps.push({ count, open: median(opens) * 1000, pss: (pss(ours.pids) - base) / count, echo: await echo(typist, rounds, keys) });
    }
    const { pinging, quiet } = await idle(ours, crowd, sessions, ping);
    const row = (name, figure, ...targets) => ({ name, figures: { ours: figure }, targets });
    const [few, many] = steps;
    const flat = (name, cost) => [
      row(`${few.count} sessions: ${name}`, few[cost]),
      row(`${many.count} sessions: ${name}`, many[cost], atMost(FLAT, `${few.count} sessions`, few[cost])),
    ];
    return [
      ...flat('PSS of each, KiB', 'pss'),
      ...flat('connect to prompt, ms', 'open'),
      row('One session: echo p99, µs', alone),
      ...steps.map((step) => row(`${step.count} sessions: echo p99, µs`, step.echo, atMost(2, 'one session', alone))),
      row(`${sessions} idle sessions: CPU with a ping every ${ping} s, % of a core`, pinging * 100),
      row('… between pings', quiet * 100, atMost(1, `one clock tick in ${QUIET_SECONDS} s`, (TICK / QUIET_SECONDS) * 100)),
    ];
  } finally {
    await Promise.all([typist.stop(), crowd.stop()]);
  }
}

async function echo(client, rounds, keys) {
  const figures = [];
  while (figures.length < rounds) figures.push(percentile(await client.ask('echo', { keys }), 0.99) * 1e6);
  return median(figures);
}

/** With the interval made long, each socket gets the ping that was already due and then no more. */
async function idle(ours, crowd, sessions, ping) {
  await ours.daemon.reload({ server: { ping_seconds: 3600 } });
  const [, pinging] = await withCpu(ours.pids, () => sleep(ping * 1000 + 500));
  const before = await crowd.ask('parked');
  const [, quiet] = await withCpu(ours.pids, () => sleep(QUIET_SECONDS * 1000));
  assert.ok(before.pings >= sessions, 'every socket was pinged');
  assert.deepEqual(await crowd.ask('parked'), { ...before, attached: sessions }, 'every socket stayed attached and heard nothing more');
  return { pinging: pinging / ping, quiet: quiet / QUIET_SECONDS };
}
