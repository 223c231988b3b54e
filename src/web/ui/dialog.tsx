import { signal } from '@preact/signals';
import type { ComponentChildren } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { Problem, useAttempt } from './form';

interface Answer {
  label: string;
  tone?: 'primary' | 'danger';
  /** When this fails the dialog stays open and says why. */
  run?: (form: FormData) => unknown;
  /** Whether the dialog stays open for more, with its fields emptied. */
  stays?: true;
}

interface Question {
  title: string;
  body: ComponentChildren;
  /** Enter in a field gives the first. */
  answers: Answer[];
  cancel?: string;
  wide?: true;
}

interface Asked extends Question {
  id: number;
  settle: (label: string | null) => void;
}

const queue = signal<Asked[]>([]);
let lastId = 0;

/** Resolves to the label of the answer given, or to null. */
export function ask(question: Question): Promise<string | null> {
  return new Promise((resolve) => {
    const id = ++lastId;
    const settle = (label: string | null) => {
      queue.value = queue.value.filter((asked) => asked.id !== id);
      resolve(label);
    };
    queue.value = [...queue.value, { ...question, id, settle }];
  });
}

export function cancelQuestions(): void {
  for (const { settle } of queue.peek()) settle(null);
}

export function Dialogs() {
  const [first] = queue.value;
  return first ? <Dialog key={first.id} {...first} /> : null;
}

function Dialog({ title, body, answers, cancel = 'Cancel', wide, settle }: Asked) {
  const dialog = useRef<HTMLDialogElement>(null);
  const { busy, problem, attempt } = useAttempt();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const close = (label: string | null) => {
    dialog.current?.close();
    settle(label);
  };
  return (
    <dialog ref={dialog} class={wide && 'wide'} aria-labelledby="dialog-title" onClose={() => settle(null)}>
      <form
        class="form"
        onSubmit={(event) => {
          event.preventDefault();
          const form = event.currentTarget;
          const answer = answers.find(({ label }) => label === event.submitter?.textContent);
          void attempt(async () => {
            await answer?.run?.(new FormData(form));
            if (answer?.stays) form.reset();
            else close(answer?.label ?? null);
          });
        }}
      >
        <h2 id="dialog-title">{title}</h2>
        {typeof body === 'string' ? <p>{body}</p> : body}
        <Problem message={problem} />
        <footer>
          <button type="button" class="button" onClick={() => close(null)}>
            {cancel}
          </button>
          {answers.map(({ label, tone = '' }) => (
            <button key={label} class={`button ${tone}`} aria-busy={busy}>
              {label}
            </button>
          ))}
        </footer>
      </form>
    </dialog>
  );
}
