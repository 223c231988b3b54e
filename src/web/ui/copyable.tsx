import { useSignal } from '@preact/signals';

/** Text to carry elsewhere. It reports for itself, because a dialog covers the page's notices. */
export function Copyable({ label, value, hint }: { label: string; value: string; hint?: string }) {
  const outcome = useSignal('');
  const copy = () =>
    navigator.clipboard.writeText(value).then(
      () => (outcome.value = 'Copied.'),
      () => (outcome.value = 'The browser did not allow copying. Select the text instead.'),
    );
  return (
    <div class="field copyable" role="group" aria-label={label}>
      <span>{label}</span>
      <div>
        <code>{value}</code>
        <button type="button" class="button small" onClick={() => void copy()}>
          Copy
        </button>
      </div>
      <small aria-live="polite">{outcome.value || hint}</small>
    </div>
  );
}
