import type { Terminal } from '@xterm/xterm';
import { programsMayCopy } from '../settings/preferences';
import { notify, report } from '../ui/notices';

/** The most that a program may put on the clipboard at once, in characters of base64. */
const LARGEST_COPY = 4 * 1024 * 1024;

export function copy(text: string): void {
  navigator.clipboard.writeText(text).then(
    () => notify('Copied.'),
    () => report('The browser did not allow copying to the clipboard.'),
  );
}

export function pasteInto(terminal: Terminal): void {
  navigator.clipboard.readText().then(
    (text) => terminal.paste(text),
    () => report('The browser did not allow reading the clipboard. Paste with the keyboard instead.'),
  );
}

/** OSC 52, by which tmux and vim copy. A request to read the clipboard gets no answer. */
export function letProgramsCopy(terminal: Terminal, allowedNow: () => boolean): void {
  terminal.parser.registerOscHandler(52, (request) => {
    const encoded = request.slice(request.indexOf(';') + 1);
    if (!programsMayCopy.peek() || !allowedNow() || encoded === '?' || encoded === '') return true;
    if (encoded.length > LARGEST_COPY) {
      report('A program tried to copy more than 3 MB. The clipboard is unchanged.');
      return true;
    }
    try {
      copy(new TextDecoder().decode(Uint8Array.from(atob(encoded), (byte) => byte.charCodeAt(0))));
    } catch {
      // Not base64, which a terminal ignores.
    }
    return true;
  });
}
