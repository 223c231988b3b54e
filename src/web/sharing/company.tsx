import type { Shell } from '../terminal/shell';
import { shortUser } from '../ui/format';
import { Icon } from '../ui/icon';
import type { Workspace } from '../workspace/workspace';

/** A strip that tells a guest whose terminal this is, and its owner who else is in it. */
export function Company({ workspace, shell }: { workspace: Workspace; shell: Shell }) {
  const session = shell.session.value;
  const words = shell.over.value ? '' : describe(shell);
  if (!session || !words) return null;
  return (
    <div class="company-strip" role="status">
      <Icon name="share" />
      <span class="name">{words}</span>
      {shell.mayShare.value && <button onClick={() => workspace.share(session)}>Manage</button>}
    </div>
  );
}

function describe({ owner, status, guests }: Shell): string {
  if (owner) return status.value.can_type ? `You can type in ${shortUser(owner)}’s session.` : `Read-only: you are watching ${shortUser(owner)}’s session.`;
  return [...new Set(guests.value.map(({ user_id, can_type }) => `${shortUser(user_id)} ${can_type ? 'can type' : 'is watching'}`))].join(', ');
}
