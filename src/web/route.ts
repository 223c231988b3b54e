import { signal } from '@preact/signals';

const read = () => /^#\/(.*)/.exec(location.hash)?.[1] ?? '';

/** The fragment after `#/`, which is empty for the terminal. A fragment works under any prefix. */
export const route = signal(read());
addEventListener('hashchange', () => (route.value = read()));

export function addressOf(path: string): string {
  return `#/${path}`;
}

export function go(path: string): void {
  if (path === route.peek()) return;
  location.hash = addressOf(path);
  route.value = path;
}
