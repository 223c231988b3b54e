import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Session } from '../api/types';
import { Time } from '../ui/format';
import { Icon } from '../ui/icon';
import { Await, useLoad } from '../ui/load';
import { named } from './sessions';
import type { Workspace } from './workspace';

/** What stands in for the terminal while no tab is open: the running sessions, on offer. */
export function Chooser({ workspace }: { workspace: Workspace }) {
  const running = useLoad(() => workspace.api.list<Session>('sessions'));
  const card = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => card.current?.querySelector('button')?.focus(), [running.value]);
  const sessions = running.value ?? [];
  return (
    <div class="chooser">
      <div class="card" ref={card}>
        <Await loaded={running}>
          {() => (
            <header>
              <h2>{sessions.length > 0 ? 'Pick up where you left off' : 'No sessions are running'}</h2>
              <p class="dim">A session keeps running after you close this page.</p>
            </header>
          )}
        </Await>
        {sessions.length > 0 && (
          <ul>
            {sessions.map((session) => (
              <li key={session.id}>
                <button onClick={() => workspace.show(session)}>
                  <Icon name="terminal" />
                  <span class="name">{named(session).name}</span>
                  <span class="dim">{session.attached > 0 ? 'open elsewhere' : <Time at={session.last_activity} />}</span>
                </button>
              </li>
            ))}
          </ul>
        )}
        <footer>
          {sessions.length > 1 && (
            <button class="button" onClick={() => sessions.forEach((session) => workspace.show(session))}>
              Open all
            </button>
          )}
          <button class="button primary" onClick={() => workspace.newTab()}>
            Start a session
          </button>
        </footer>
      </div>
    </div>
  );
}
