import { signal } from '@preact/signals';

/** The key row's Ctrl and Alt, which stay down for one key. */
export const held = { Ctrl: signal(false), Alt: signal(false) };

// eslint-disable-next-line no-control-regex
const CURSOR_KEY = /^\x1b[[O]([A-DFH])$/;

export function applyModifiers(typed: string): string {
  const [ctrl, alt] = [held.Ctrl.peek(), held.Alt.peek()];
  if (!ctrl && !alt) return typed;
  held.Ctrl.value = held.Alt.value = false;
  const cursor = CURSOR_KEY.exec(typed);
  if (cursor) return `\x1b[1;${1 + (alt ? 2 : 0) + (ctrl ? 4 : 0)}${cursor[1]}`;
  if (typed.length !== 1) return typed;
  const key = ctrl && /[ @-_a-z]/.test(typed) ? String.fromCharCode(typed.charCodeAt(0) & 0x1f) : typed;
  return alt ? `\x1b${key}` : key;
}
