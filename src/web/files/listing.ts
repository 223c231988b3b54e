import type { Api } from '../api/client';

export interface Entry {
  name: string;
  type: string;
  size: number;
  modified: string | null;
  permissions: string;
}

export interface Listing {
  path: string;
  entries: Entry[];
  truncated?: boolean;
}

/** Without a path, the shell's current folder. */
export function listFolder(api: Api, sessionId: string, path?: string): Promise<Listing> {
  return api.get(`sessions/${sessionId}/files`, { path });
}

export function inside(folder: string, name: string): string {
  return `${folder.replace(/\/$/, '')}/${name}`;
}
