import { useSignal } from '@preact/signals';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { explain } from '../api/errors';
import { bytes, dateAndTime } from '../ui/format';
import { Icon, IconButton, type IconName } from '../ui/icon';
import { Await, useLoad } from '../ui/load';
import { report } from '../ui/notices';
import { save } from '../ui/save';
import type { Workspace } from '../workspace/workspace';
import { droppedFiles, holdsFiles } from './drop';
import { type Entry, inside, type Listing, listFolder } from './listing';

/** How many entries are drawn. The filter reaches the rest. */
const ENTRIES_SHOWN = 500;
const ICONS: Record<string, IconName> = { directory: 'folder', symlink: 'link' };

export default function FilePanel({ workspace, sessionId }: { workspace: Workspace; sessionId: string | undefined }) {
  const { api, uploads } = workspace;
  /** An object, so that going to the same place again lists it again. No path: where the shell is. */
  const wanted = useSignal<{ path?: string }>({});
  const filter = useSignal('');
  const listing = useLoad(async () => listFolder(api, running(), wanted.value.path), [sessionId, wanted.value, uploads.batchesDone.value]);
  const folder = listing.value?.path;
  const heading = useRef<HTMLHeadingElement>(null);
  const picker = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => heading.current?.focus(), []);
  // Follow a change of pane, and leave the keyboard with that pane.
  useLayoutEffect(() => void (wanted.peek().path && (wanted.value = {})), [sessionId]);

  function running(): string {
    if (!sessionId) throw new Error('Files need a running session.');
    return sessionId;
  }

  function visit(path?: string) {
    wanted.value = { path };
    filter.value = '';
    heading.current?.focus();
  }

  async function choose({ name, type }: Entry, path: string) {
    const isFolder = type === 'directory' || (type === 'symlink' && (await listFolder(api, running(), path).catch(() => false)));
    if (isFolder) return visit(path);
    try {
      const { url } = await api.post<{ url: string }>(`sessions/${running()}/files/download-link`, { path });
      save(new URL(url, api.root).href, name);
    } catch (error) {
      report(`${name} was not downloaded. ${explain(error)}`);
    }
  }

  return (
    <div class="file-panel" onKeyDown={({ key }) => key === 'Escape' && workspace.toggleFiles()} onDrop={(event) => sessionId && holdsFiles(event) && void uploads.add(sessionId, droppedFiles(event), folder)}>
      <div class="file-tools">
        <h2 ref={heading} tabIndex={-1}>
          Files
        </h2>
        <IconButton icon="up" label="Parent folder" disabled={!folder || folder === '/'} onClick={() => visit(folder?.replace(/\/[^/]+\/?$/, '') || '/')} />
        <IconButton icon="terminal" label="Go to the shell’s folder" onClick={() => visit()} />
        <IconButton icon="refresh" label="Refresh" onClick={() => (wanted.value = { path: folder })} />
        <IconButton icon="upload" label="Upload here" disabled={!folder} onClick={() => picker.current?.click()} />
        <IconButton icon="close" label="Close files" onClick={() => workspace.toggleFiles()} />
        <input
          ref={picker}
          type="file"
          multiple
          hidden
          onChange={({ currentTarget }) => {
            if (sessionId) void uploads.add(sessionId, [...(currentTarget.files ?? [])], folder);
            currentTarget.value = '';
          }}
        />
      </div>
      <p class="path" aria-live="polite">
        {folder}
      </p>
      <input aria-label="Filter by name" placeholder="Filter" autocapitalize="off" value={filter.value} onInput={({ currentTarget }) => (filter.value = currentTarget.value)} />
      <Await loaded={listing}>{(found) => <Entries listing={found} filter={filter.value} choose={(entry) => void choose(entry, inside(found.path, entry.name))} />}</Await>
    </div>
  );
}

function Entries({ listing, filter, choose }: { listing: Listing; filter: string; choose: (entry: Entry) => void }) {
  const rank = ({ name, type }: Entry) => (name.startsWith('.') ? 2 : 0) + (type === 'directory' ? 0 : 1);
  const { compare } = new Intl.Collator(undefined, { numeric: true });
  const entries = listing.entries.filter(({ name }) => name.toLowerCase().includes(filter.toLowerCase()));
  entries.sort((a, b) => rank(a) - rank(b) || compare(a.name, b.name));
  if (entries.length === 0) return <p class="empty">{filter ? 'No name matches.' : 'This folder is empty.'}</p>;
  return (
    <ul>
      {entries.slice(0, ENTRIES_SHOWN).map((entry) => (
        <li key={entry.name}>
          <button title={`${entry.permissions}  ${entry.modified ? dateAndTime(entry.modified) : ''}`} onClick={() => choose(entry)}>
            <Icon name={ICONS[entry.type] ?? 'file'} />
            <span class="unseen">{entry.type in ICONS ? 'Open ' : 'Download '}</span>
            <bdi class="name">{entry.name}</bdi>
            {entry.type === 'file' && (
              <>
                <span class="dim">{bytes(entry.size)}</span>
                <Icon name="download" />
              </>
            )}
          </button>
        </li>
      ))}
      {entries.length > ENTRIES_SHOWN && <li class="empty">{entries.length - ENTRIES_SHOWN} more. Filter to find them.</li>}
      {listing.truncated && <li class="empty">This folder holds more than the server lists.</li>}
    </ul>
  );
}
