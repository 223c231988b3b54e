import assert from 'node:assert/strict';

import { corpus } from '../corpus.mjs';
import { atMost, medians, percentile } from '../report.mjs';

export const about = 'echo while another session floods';
export const defaults = { rounds: 3, keys: 1000 };

export async function measure(stage, { rounds, keys }) {
  const { file } = corpus('plain', 10);
  const contenders = { ...(await stage.peers()), ours: await stage.ours() };
  const results = await stage.interleave(contenders, rounds, async (client, contender) => {
    const echo = async () => {
      await client.open(contender);
      return percentile(await client.ask('echo', { keys }), 0.99) * 1e6;
    };
    const quiet = await echo();
    const before = await client.park(contender, 1, `while cat '${file}'; do :; done`);
    const flooded = await echo();
    const after = await client.ask('parked');
    assert.ok(after.attached === 1 && after.bytes > before.bytes, 'the flood went on');
    return { quiet, flooded };
  });
  const quiet = medians(results, (round) => round.quiet);
  return [
    { name: 'Echo p99 before a flood, µs', figures: quiet },
    { name: '… while another session floods', figures: medians(results, (round) => round.flooded), targets: [atMost(3, 'quiet', quiet.ours)] },
  ];
}
