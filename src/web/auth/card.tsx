import type { ComponentChildren } from 'preact';
import { Icon } from '../ui/icon';

/** What stands alone on the page, before the terminal is shown. */
export function Card({ title, about, children }: { title: string; about: string; children: ComponentChildren }) {
  return (
    <main class="sign-in">
      <div class="card">
        <header>
          <span class="logo">
            <Icon name="terminal" />
          </span>
          <h1>{title}</h1>
          <p class="dim">{about}</p>
        </header>
        {children}
      </div>
    </main>
  );
}
