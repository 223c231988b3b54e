// Waiting for things to happen, with a deadline that names what did not.

export const DEADLINE = 30_000;

/** Resolves with the first truthy value of `look()`, asked now and at each `event` of `emitter`. */
export function onEvent(emitter, event, look, describe, deadline = DEADLINE) {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => finish(reject, new Error(`timed out waiting for ${describe()}`)), deadline);
    function finish(settle, value) {
      clearTimeout(timer);
      emitter.off(event, check);
      settle(value);
    }
    function check() {
      try {
        const found = look();
        if (found) finish(resolve, found);
      } catch (error) {
        finish(reject, error);
      }
    }
    emitter.on(event, check);
    check();
  });
}

/** For state that announces no change, such as /proc: asks until `look()` is truthy. */
export async function eventually(look, what = look.toString(), deadline = DEADLINE) {
  const end = performance.now() + deadline;
  for (let pause = 5; ; pause = Math.min(pause * 2, 200)) {
    const found = await look();
    if (found) return found;
    if (performance.now() > end) throw new Error(`timed out waiting for ${what}`);
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}
