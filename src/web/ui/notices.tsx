import { signal } from '@preact/signals';
import { explain } from '../api/errors';
import { IconButton } from './icon';

/** How long good news stays. A problem stays until it is dismissed. */
const SHOWN_MS = 4000;
/** The most notices shown at once; the oldest makes way. */
const MOST_NOTICES = 4;

const notices = signal<{ message: string; bad: boolean }[]>([]);

function dismiss(message: string): void {
  notices.value = notices.peek().filter((notice) => notice.message !== message);
}

function show(message: string, bad: boolean): void {
  dismiss(message);
  notices.value = [...notices.peek(), { message, bad }].slice(-MOST_NOTICES);
}

export function notify(message: string): void {
  show(message, false);
  setTimeout(() => dismiss(message), SHOWN_MS);
}

export function report(error: unknown): void {
  show(explain(error), true);
}

export function clearNotices(): void {
  notices.value = [];
}

export function Notices() {
  return (
    <div aria-live="polite">
      {notices.value.map(({ message, bad }) => (
        <div key={message} class={bad ? 'notice bad' : 'notice'}>
          <p>{message}</p>
          <IconButton icon="close" label="Dismiss" onClick={() => dismiss(message)} />
        </div>
      ))}
    </div>
  );
}
