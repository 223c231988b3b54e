import { useEffect, useLayoutEffect, useMemo } from 'preact/hooks';
import { type Login, personKey } from './auth/login';
import { SignIn } from './auth/sign-in';
import { Frame } from './frame';
import { cancelQuestions, Dialogs } from './ui/dialog';
import { clearNotices } from './ui/notices';
import { Workspace } from './workspace/workspace';

export function App({ login }: { login: Login }) {
  const identity = login.identity.value;
  const person = identity && personKey(identity);
  const signedIn = login.token.value !== null && !login.setup.value;
  // It outlives an expired token, hidden, and goes when somebody else signs in.
  const workspace = useMemo(() => (person ? new Workspace(login.api, person) : null), [login, person]);
  useEffect(() => () => workspace?.dispose(), [workspace]);
  useLayoutEffect(() => {
    cancelQuestions();
    clearNotices();
    if (!signedIn) document.title = 'Sign in · web-terminal';
  }, [signedIn, person]);
  return (
    <>
      {identity && workspace && <Frame key={person} login={login} identity={identity} workspace={workspace} shown={signedIn} />}
      {!signedIn && <SignIn login={login} />}
      <Dialogs />
    </>
  );
}
