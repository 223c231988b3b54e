import { useSignal } from '@preact/signals';
import { SearchAddon } from '@xterm/addon-search';
import { useLayoutEffect, useMemo, useRef } from 'preact/hooks';
import { theme } from '../settings/preferences';
import { IconButton } from '../ui/icon';
import { MATCH_COLOURS } from './palettes';
import type { Shell } from './shell';

/** The most matches that are counted and highlighted. The rest can still be stepped through. */
const MOST_MATCHES = 1000;

export function Search({ shell }: { shell: Shell }) {
  const input = useRef<HTMLInputElement>(null);
  const addon = useMemo(() => new SearchAddon({ highlightLimit: MOST_MATCHES }), []);
  const tally = useSignal('');
  const caseSensitive = useSignal(false);

  useLayoutEffect(() => {
    shell.terminal.loadAddon(addon);
    addon.onDidChangeResults(({ resultIndex, resultCount }) => {
      if (resultCount >= MOST_MATCHES) tally.value = `${MOST_MATCHES}+`;
      else tally.value = resultCount === 0 ? 'No matches' : `${resultIndex + 1} of ${resultCount}`;
    });
    return () => addon.dispose();
  }, [shell, addon, tally]);
  useLayoutEffect(() => {
    input.current?.focus();
    input.current?.select();
  }, [shell.searching.value]);

  function find(direction: 'findNext' | 'findPrevious') {
    const term = input.current?.value ?? '';
    addon[direction](term, { caseSensitive: caseSensitive.value, decorations: MATCH_COLOURS[theme.value] });
    if (!term) tally.value = '';
  }

  /** From the bottom, because what is wanted is most often the latest. */
  function findAfresh() {
    addon.clearDecorations();
    shell.terminal.clearSelection();
    find('findPrevious');
  }

  function close() {
    addon.clearDecorations();
    shell.searching.value = 0;
    shell.terminal.focus();
  }

  return (
    <div class="search" role="search" aria-label={shell.name} onKeyDown={({ key }) => key === 'Escape' && close()}>
      <input
        ref={input}
        aria-label="Find"
        placeholder="Find"
        autocapitalize="off"
        spellcheck={false}
        onInput={findAfresh}
        onKeyDown={({ key, shiftKey }) => key === 'Enter' && find(shiftKey ? 'findNext' : 'findPrevious')}
      />
      <output>{tally.value}</output>
      <button
        class="icon-button"
        aria-label="Match case"
        title="Match case"
        aria-pressed={caseSensitive.value}
        onClick={() => {
          caseSensitive.value = !caseSensitive.value;
          findAfresh();
        }}
      >
        Aa
      </button>
      <IconButton icon="up" label="Earlier match" keys="Enter" onClick={() => find('findPrevious')} />
      <IconButton icon="down" label="Later match" keys="Shift+Enter" onClick={() => find('findNext')} />
      <IconButton icon="close" label="Close search" keys="Esc" onClick={close} />
    </div>
  );
}
