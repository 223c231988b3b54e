import { signal } from '@preact/signals';
import { recall, remember } from '../ui/storage';

const PREFIX = '#authorize?';
const framed = parent !== window;
// It is kept for the trip to an identity provider, which loses the fragment.
const kept = framed ? null : recall('sessionStorage', 'consent');

/** The query of an application's request for a token, until it is answered. */
export const consentRequest = signal(typeof kept === 'string' ? kept : '');

export function holdConsentRequest(query: string): void {
  consentRequest.value = query;
  if (!framed) remember('sessionStorage', 'consent', query);
}

export function takeConsentRequest(): void {
  if (!location.hash.startsWith(PREFIX)) return;
  holdConsentRequest(location.hash.slice(PREFIX.length));
  history.replaceState(null, '', location.pathname + location.search);
}
