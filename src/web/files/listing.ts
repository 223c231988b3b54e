import type { Api } from '../api/client';

/** The most entries of one folder that are fetched. */
const MOST_ENTRIES = 50_000;

export interface Entry {
  name: string;
  type: string;
  size: number;
  modified: string;
  permissions: string;
  /** What a link leads to, unless it dangles. */
  target_type?: string;
}

export interface Listing {
  path: string;
  entries: Entry[];
  total: number;
}

/** Without a path, the shell's current folder. */
export function listFolder(api: Api, sessionId: string, path?: string): Promise<Listing> {
  return api.get(`sessions/${sessionId}/files`, { path, limit: MOST_ENTRIES });
}

export function isFolder({ type, target_type }: Entry): boolean {
  return (target_type ?? type) === 'directory';
}

export function inside(folder: string, name: string): string {
  return `${folder.replace(/\/$/, '')}/${name}`;
}
