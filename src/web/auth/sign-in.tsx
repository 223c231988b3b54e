import type { ComponentChildren } from 'preact';
import type { Methods } from '../api/types';
import { Field, Form, NewPassword, newPassword, Problem, text } from '../ui/form';
import { Icon } from '../ui/icon';
import type { Login } from './login';

export function SignIn({ login }: { login: Login }) {
  const methods = login.methods.value;
  const setup = login.setup.value;
  const problem = <Problem message={login.problem.value} />;

  if (!methods || login.starting.value) {
    return (
      <main class="sign-in waiting">
        <h1 class="unseen">web-terminal</h1>
        {login.problem.value ? problem : <p role="status">Signing in…</p>}
      </main>
    );
  }
  if (setup) {
    return (
      <Card title="Choose a password" host={methods.hostname}>
        <Form label="Set password and sign in" submit={(form) => login.withFirstPassword(setup.token, newPassword(form))}>
          <Field label="Username" name="username" autocomplete="username" value={setup.user} readOnly />
          <NewPassword focused />
        </Form>
      </Card>
    );
  }
  return (
    <Card title="Sign in" host={methods.hostname}>
      {problem}
      {login.embedded ? (
        <button class="button primary" onClick={() => void login.renew()}>
          Try again
        </button>
      ) : (
        <Choices login={login} methods={methods} />
      )}
    </Card>
  );
}

function Choices({ login, methods: { providers, password } }: { login: Login; methods: Methods }) {
  const tokenOnly = !password && providers.length === 0;
  const tokenForm = (
    <Form label="Sign in with token" quiet={!tokenOnly} submit={(form) => login.withToken(text(form, 'token'))}>
      <Field label="Access token" name="token" type="password" autocomplete="off" required focused={tokenOnly} />
    </Form>
  );
  if (tokenOnly) return tokenForm;
  return (
    <>
      {providers.map(({ name, display_name }, index) => (
        <a key={name} class={index === 0 ? 'button primary' : 'button'} href={login.providerAddress(name)}>
          Sign in with {display_name}
        </a>
      ))}
      {password && providers.length > 0 && <p class="or">or</p>}
      {password && (
        <Form label="Sign in" quiet={providers.length > 0} submit={(form) => login.withPassword(text(form, 'username'), text(form, 'password'))}>
          <Field label="Username" name="username" autocomplete="username" required focused={providers.length === 0} />
          <Field label="Password" name="password" type="password" autocomplete="current-password" required />
        </Form>
      )}
      <details>
        <summary>Use an access token</summary>
        {tokenForm}
      </details>
    </>
  );
}

function Card({ title, host, children }: { title: string; host: string; children: ComponentChildren }) {
  return (
    <main class="sign-in">
      <div class="card">
        <header>
          <span class="logo">
            <Icon name="terminal" />
          </span>
          <h1>{title}</h1>
          <p class="dim">A terminal on {host}</p>
        </header>
        {children}
      </div>
    </main>
  );
}
