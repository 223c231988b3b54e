import type { Size } from '../api/types';

/** One attached socket. */
export interface Viewer {
  id: string;
  user_id: string;
  provider: string;
  can_type: boolean;
  /** The shares that let a guest in. Empty for the owner. */
  share_ids: string[];
}

export function isGuest({ share_ids }: Viewer): boolean {
  return share_ids.length > 0;
}

export interface Status {
  /** Whether a job holds the foreground. */
  busy: boolean;
  recorded: boolean;
  can_type: boolean;
  /** Every attached socket, this one included. */
  viewers: Viewer[];
}

export interface Attached extends Size {
  offset: number;
  redraw_bytes: number;
  can_type: boolean;
  recorded: boolean;
}

export interface Exit {
  exit_code: number | null;
  signal: string | null;
}

/** The text frames that the server sends. */
export type ServerMessage =
  | { type: 'authenticated'; expires_at: string }
  | ({ type: 'attached' } & Attached)
  | ({ type: 'resized' } & Size)
  | ({ type: 'status' } & Status)
  | ({ type: 'exit' } & Exit)
  | { type: 'pong' }
  | { type: 'error'; code: string; message: string };
