import type { Size } from '../api/types';

export interface Status {
  /** Whether a job holds the foreground. */
  busy: boolean;
  recorded: boolean;
  /** Every attached socket, this one included. */
  viewers: { id: string; user_id: string; provider: string; can_type: boolean }[];
}

export interface Attached extends Size {
  offset: number;
  redraw_bytes: number;
  recorded: boolean;
}

export interface Exit {
  exit_code: number | null;
  signal: string | null;
}

/** The text frames that the server sends. */
export type ServerMessage =
  | { type: 'authenticated' }
  | ({ type: 'attached' } & Attached)
  | ({ type: 'resized' } & Size)
  | ({ type: 'status' } & Status)
  | ({ type: 'exit' } & Exit)
  | { type: 'pong' }
  | { type: 'error'; code: string; message: string };
