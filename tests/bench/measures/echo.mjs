import { atMost, medians, percentile } from '../report.mjs';

export const about = 'keystroke echo';
export const defaults = { rounds: 5, keys: 1000 };

export async function measure(stage, { rounds, keys }) {
  const contenders = { ...(await stage.peers()), ours: await stage.ours() };
  const results = await stage.interleave(contenders, rounds, async (client, contender) => {
    await client.open(contender);
    return client.ask('echo', { keys });
  });
  return [50, 99].map((rank) => {
    const figures = medians(results, (times) => percentile(times, rank / 100) * 1e6);
    return { name: `Echo p${rank}, µs`, figures, targets: [atMost(0.7, 'ttyd', figures.ttyd)] };
  });
}
