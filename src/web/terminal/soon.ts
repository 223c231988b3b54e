const tasks: (() => void)[] = [];
const channel = new MessageChannel();
channel.port1.onmessage = () => tasks.shift()?.();

/** A zero timeout that a hidden tab does not delay. bundle.mjs gives it to the emulator's parser. */
export function soon(task: () => void): void {
  if (document.hidden) {
    tasks.push(task);
    channel.port2.postMessage(null);
  } else {
    setTimeout(task);
  }
}
