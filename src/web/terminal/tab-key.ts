import type { Terminal } from '@xterm/xterm';

/**
 * A shell needs the Tab key, which would leave whatever follows a terminal out of reach. So someone
 * who arrives by Tab can leave by Tab, until they press any other key.
 */
export function letTabPassThrough(terminal: Terminal): void {
  let state: 'arrived' | 'passing' | 'typing' = 'arrived';
  terminal.textarea?.addEventListener('focus', () => (state = 'arrived'));
  terminal.attachCustomKeyEventHandler(({ type, key, altKey, ctrlKey, metaKey }) => {
    const tab = key === 'Tab' && !altKey && !ctrlKey && !metaKey;
    if (tab && state === 'passing') return false;
    // A release without its press: the key went down on the element before.
    if (tab && type === 'keyup' && state === 'arrived') state = 'passing';
    else if (type === 'keydown' && key !== 'Shift') state = 'typing';
    return true;
  });
}
