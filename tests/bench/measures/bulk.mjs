import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';

import { corpus } from '../corpus.mjs';
import { above, atLeast, atMost, beside, medians } from '../report.mjs';
import { withWindow } from '../stage.mjs';
import { withCpu } from '../usage.mjs';

export const about = 'output rate and server CPU: plain and coloured, recorded and not';
export const defaults = { rounds: 3, megabytes: 50 };

export async function measure(stage, { rounds, megabytes }) {
  const ours = await stage.ours();
  const recorded = await stage.ours({ config: { recording: { users: ['user:default/alice'] } } });
  const contenders = { ...(await stage.peers()), ours, recorded, windowed: withWindow(ours) };
  const rows = [];
  for (const kind of ['plain', 'coloured']) {
    const text = corpus(kind, megabytes);
    const results = await stage.interleave(contenders, rounds, async (client, contender) => {
      await client.open(contender);
      // A bare PTY has no server, so its figure is the cost of reading the PTY at all.
      const pids = contender.pids.length > 0 ? contender.pids : [client.pid];
      await client.ask('expect', { file: text.file });
      return withCpu(pids, () => client.ask('bulk'));
    });
    const rate = medians(results, ([seconds]) => text.megabytes / seconds);
    const cpu = medians(results, ([, seconds]) => (seconds * 100) / text.megabytes);
    rows.push(
      { name: `Bulk output, ${kind}, MB/s`, figures: rate, targets: [atLeast(0.9, 'bare PTY', rate.pty), above(1, 'OpenSSH', rate.ssh)] },
      { name: "… with the page's window", figures: { ours: rate.windowed }, targets: [beside('no window', rate.ours)] },
      { name: '… while recording', figures: { ours: rate.recorded }, targets: [atLeast(0.8, 'not recording', rate.ours)] },
      { name: `Server CPU, ${kind}, s per 100 MB`, figures: cpu, targets: [atMost(0.75, 'OpenSSH', cpu.ssh)] },
    );
  }
  const folder = path.join(recorded.daemon.stateDir, 'recordings');
  const written = fs.readdirSync(folder, { recursive: true }).reduce((sum, name) => sum + fs.statSync(path.join(folder, name)).size, 0);
  assert.ok(written >= 2 * rounds * megabytes * 1e6, 'all the output was recorded');
  return rows;
}
