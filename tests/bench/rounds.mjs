// Rounds in which every contender has one turn, and which of them count.

import { createHash } from 'node:crypto';
import os from 'node:os';

import { stolen } from './usage.mjs';

/** With more of the CPU time than this taken by a virtual machine's host, a p99 measures the host. */
export const MOST_STOLEN = 0.005;

/** An order that differs from round to round and not from run to run. */
function shuffled(names, round) {
  const place = (name) => createHash('sha256').update(`${round} ${name}`).digest().readUInt32BE();
  return names.toSorted((a, b) => place(a) - place(b));
}

/**
 * Plays until `wanted` rounds were left alone by the host, or `most` have been played, and keeps the
 * `wanted` that lost the least time to it. A round is kept or dropped whole, and never for its
 * figures. Resolves with what `turn(name)` gave, as a list for each name, and the share of the kept
 * rounds' CPU time that the host took.
 */
export async function play(names, { wanted, most }, turn) {
  const rounds = [];
  while (rounds.length < most && rounds.filter(({ share }) => share <= MOST_STOLEN).length < wanted) {
    const [results, start, before] = [{}, performance.now(), stolen()];
    for (const name of shuffled(names, rounds.length)) results[name] = await turn(name);
    const seconds = ((performance.now() - start) / 1000) * os.availableParallelism();
    rounds.push({ results, share: (stolen() - before) / seconds });
  }
  const kept = rounds.toSorted((a, b) => a.share - b.share).slice(0, wanted);
  return {
    results: Object.fromEntries(names.map((name) => [name, kept.map(({ results }) => results[name])])),
    share: kept.reduce((sum, { share }) => sum + share, 0) / wanted,
  };
}
