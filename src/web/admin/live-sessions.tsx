import type { Session } from '../api/types';
import type { ScreenProps } from '../screens';
import { Person, Time } from '../ui/format';
import { Await, useLoad } from '../ui/load';
import { Badge, Page, Table } from '../ui/page';
import { askToEnd, named } from '../workspace/sessions';

export default function LiveSessions({ api }: ScreenProps) {
  const sessions = useLoad(() => api.list<Session>('sessions', { all: true }));
  return (
    <Page title="Live sessions" about="Everyone’s running shells. You can end one, but not see or type in it." reload={sessions.reload}>
      <Await loaded={sessions}>
        {(rows) => (
          <Table
            label="Live sessions"
            rows={rows}
            empty="No sessions are running."
            columns={{
              Name: (session) => (
                <>
                  <strong>{named(session).name}</strong> {session.recorded && <Badge tone="bad">Recorded</Badge>}
                </>
              ),
              User: ({ user_id, provider }) => <Person id={user_id} provider={provider} />,
              Account: ({ account }) => account,
              Started: ({ created_at }) => <Time at={created_at} />,
              'Last active': ({ last_activity }) => <Time at={last_activity} />,
              Windows: ({ attached }) => attached,
            }}
            actions={(session) => (
              <button class="button small risky" onClick={() => void askToEnd(api, session).then(sessions.reload)}>
                End
              </button>
            )}
          />
        )}
      </Await>
    </Page>
  );
}
