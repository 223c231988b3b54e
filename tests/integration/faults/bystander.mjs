// A signed-in person whose shell no fault may disturb.

import assert from 'node:assert/strict';

export async function bystander(daemon, token) {
  token ??= await daemon.provider.token('alice');
  const shell = await daemon.shell(token);
  const pid = await shell.run('echo $$');
  const types = async () => assert.equal(await shell.run('echo $$'), pid);

  /** Resolves with the result of `work`, having typed all the while. */
  async function typesDuring(work) {
    let busy = true;
    const typing = async () => {
      while (busy) await types();
      await types();
    };
    return (await Promise.all([work.finally(() => (busy = false)), typing()]))[0];
  }
  return { token, shell, pid, types, typesDuring };
}

export function assertRefused(answer, status, code, message) {
  assert.deepEqual([answer.status, answer.json?.error?.code], [status, code], answer.text);
  assert.match(answer.json.error.message, message);
}
