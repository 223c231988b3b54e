import { batch, computed, effect, signal } from '@preact/signals';
import type { Api } from '../api/client';
import type { Session } from '../api/types';
import { Uploads } from '../files/uploads';
import { type Named, Shell } from '../terminal/shell';
import { ask } from '../ui/dialog';
import { report } from '../ui/notices';
import { recall, remember } from '../ui/storage';
import { type Direction, type Layout, mapPanes, panesOf } from './layout';
import { askForName, createSession, endSession, named } from './sessions';

export interface Tab {
  key: number;
  layout: Layout<Shell>;
  focused: Shell;
}

interface Saved {
  layouts: Layout<Named>[];
  focused: string | undefined;
}

/** One person's tabs and panes on one server. The arrangement survives a reload of the page. */
export class Workspace {
  readonly tabs = signal<Tab[]>([]);
  readonly ready = signal(false);
  readonly filesOpen = signal(false);
  readonly uploads: Uploads;
  private readonly tabKey = signal(0);
  readonly tab = computed(() => this.tabs.value.find(({ key }) => key === this.tabKey.value));
  readonly shell = computed(() => this.tab.value?.focused);
  readonly shells = computed(() => this.tabs.value.flatMap(({ layout }) => panesOf(layout)));
  /** Whether leaving the page deserves a question. */
  readonly busy = computed(() => this.uploads.list.value.length > 0 || this.shells.value.some(({ status }) => status.value.busy));

  private readonly storageKey: string;
  private stopSaving: (() => void) | undefined;
  private opened = false;
  private disposed = false;
  private namesElsewhere: string[] = [];
  /** Sessions are created one after another, so that each sees the name that the last one took. */
  private creating: Promise<unknown> = Promise.resolve();

  constructor(
    readonly api: Api,
    person: string,
  ) {
    this.uploads = new Uploads(api);
    this.storageKey = `layout:${api.root.pathname}:${person}`;
  }

  /** Returns to the last arrangement. Without one it starts a session, unless there are some to choose from. */
  open(): void {
    if (this.opened) return;
    this.opened = true;
    void this.restoreOrStart();
  }

  dispose(): void {
    this.disposed = true;
    this.stopSaving?.();
    this.uploads.cancelAll();
    for (const shell of this.shells.peek()) shell.dispose();
  }

  newTab(): void {
    this.open();
    this.addTab({ pane: this.newShell() });
  }

  split(direction: Direction): void {
    const beside = this.shell.peek();
    if (!beside) return this.newTab();
    const added = this.newShell();
    this.replace(beside, { direction, ratio: 0.5, parts: [{ pane: beside }, { pane: added }] }, added);
  }

  /** Starts a new session in the pane of one that has ended. */
  restart(shell: Shell): void {
    const added = this.newShell();
    this.replace(shell, { pane: added }, added);
    shell.dispose();
  }

  show(session: Session): void {
    this.open();
    const shown = this.shellOf(session.id);
    if (shown) this.focus(shown);
    else this.addTab({ pane: new Shell(this.api, named(session)) });
  }

  shellOf(id: string): Shell | undefined {
    return this.shells.value.find(({ session }) => session.value?.id === id);
  }

  focus(shell: Shell): void {
    const tab = this.tabOf(shell);
    if (!tab) return;
    batch(() => {
      if (tab.focused !== shell) this.update(tab, { focused: shell });
      this.tabKey.value = tab.key;
    });
  }

  stepTab(step: number): void {
    const next = neighbour(this.tabs.peek(), this.tab.peek(), step);
    if (next) this.tabKey.value = next.key;
  }

  stepPane(step: number): void {
    const tab = this.tab.peek();
    const next = tab && neighbour(panesOf(tab.layout), tab.focused, step);
    if (next) this.focus(next);
  }

  toggleFiles(): void {
    this.filesOpen.value = !this.filesOpen.peek();
    if (!this.filesOpen.peek()) this.shell.peek()?.terminal.focus();
  }

  update({ key }: Tab, change: Partial<Tab>): void {
    this.tabs.value = this.tabs.peek().map((tab) => (tab.key === key ? { ...tab, ...change } : tab));
  }

  async rename(session: Named): Promise<void> {
    const name = await askForName(this.api, session);
    const shell = this.shellOf(session.id);
    if (shell) shell.session.value = { id: session.id, name };
  }

  /** Takes a pane off the page, and leaves its session running. */
  detach(shell: Shell): void {
    if (!shell.over.peek()) this.namesElsewhere.push(shell.name);
    this.remove(shell);
  }

  /** Ends the sessions of these panes, after asking if that could lose anything. */
  async close(shells: Shell[]): Promise<void> {
    const end = async () => {
      for (const shell of shells) {
        const session = shell.session.peek();
        shell.closing = true;
        if (session && !shell.over.peek()) await endSession(this.api, session.id);
        this.remove(shell);
      }
    };
    const doubt = shells.map(reasonToKeep).find(Boolean);
    if (!doubt) return end().catch(report);
    await ask({
      title: `Close ${shells.map(({ name }) => name).join(', ')}?`,
      body: `${doubt} A session that you keep running stays under Sessions.`,
      answers: [
        { label: 'Keep running', run: () => shells.forEach((shell) => this.detach(shell)) },
        { label: 'End session', tone: 'danger', run: end },
      ],
    });
  }

  private async restoreOrStart(): Promise<void> {
    this.restore();
    if (this.tabs.peek().length === 0) {
      const running = await this.api.list<Session>('sessions').catch(() => null);
      if (this.disposed) return;
      this.namesElsewhere = running?.map((session) => named(session).name) ?? [];
      if (running?.length === 0 && this.tabs.peek().length === 0) this.newTab();
    }
    this.ready.value = true;
    this.stopSaving = effect(() => this.save());
  }

  private restore(): void {
    const saved = recall('sessionStorage', this.storageKey) as Saved | null;
    for (const layout of saved?.layouts ?? []) {
      const restored = mapPanes(layout, (session) => ({ pane: new Shell(this.api, session) }));
      if (restored) this.addTab(restored);
    }
    const focused = this.shellOf(saved?.focused ?? '');
    if (focused) this.focus(focused);
  }

  private save(): void {
    const running = ({ session, over }: Shell) => (session.value && !over.value ? { pane: session.value } : null);
    const layouts = this.tabs.value.flatMap(({ layout }) => mapPanes(layout, running) ?? []);
    remember('sessionStorage', this.storageKey, { layouts, focused: this.shell.value?.session.value?.id } satisfies Saved);
  }

  private newShell(): Shell {
    return new Shell(this.api, (size) => {
      const created = this.creating.then(() => {
        const here = this.shells.peek().filter(({ over }) => !over.peek());
        return createSession(this.api, size, [...this.namesElsewhere, ...here.map(({ name }) => name)]);
      });
      this.creating = created.catch(() => undefined);
      return created;
    });
  }

  private addTab(layout: Layout<Shell>): void {
    const [focused] = panesOf(layout);
    if (!focused) return;
    batch(() => {
      this.tabs.value = [...this.tabs.peek(), { key: focused.key, layout, focused }];
      this.tabKey.value = focused.key;
    });
  }

  private tabOf(shell: Shell): Tab | undefined {
    return this.tabs.peek().find(({ layout }) => panesOf(layout).includes(shell));
  }

  private replace(shell: Shell, replacement: Layout<Shell> | null, focused: Shell): void {
    const tab = this.tabOf(shell);
    const layout = tab && mapPanes(tab.layout, (pane) => (pane === shell ? replacement : { pane }));
    if (layout) this.update(tab, { layout, focused });
  }

  private remove(shell: Shell): void {
    const tab = this.tabOf(shell);
    if (!tab) return;
    const heir = nearest(panesOf(tab.layout), shell);
    batch(() => {
      if (heir) return this.replace(shell, null, tab.focused === shell ? heir : tab.focused);
      if (tab === this.tab.peek()) this.tabKey.value = nearest(this.tabs.peek(), tab)?.key ?? 0;
      this.tabs.value = this.tabs.peek().filter((other) => other !== tab);
    });
    shell.dispose();
  }
}

function reasonToKeep({ name, over, status, connection }: Shell): string {
  if (over.peek() || !connection.peek()) return '';
  if (connection.peek()?.state.peek() !== 'live') return `${name} is not connected, and a program may be running in it.`;
  if (status.peek().busy) return `A program is still running in ${name}.`;
  return status.peek().viewers.length > 1 ? `${name} is also open in another window.` : '';
}

function neighbour<T>(ring: T[], item: T | undefined, step: number): T | undefined {
  return ring.at((ring.findIndex((other) => other === item) + step) % ring.length);
}

function nearest<T>(row: T[], item: T): T | undefined {
  const index = row.indexOf(item);
  return row[index - 1] ?? row[index + 1];
}
