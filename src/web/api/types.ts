// What the REST API returns, as far as the page reads it. Times are RFC 3339.

export interface Methods {
  /** False when only passkeys sign local users in. */
  password: boolean;
  sharing: boolean;
  hub: boolean;
  providers: { name: string; display_name: string }[];
  embed_origins: string[];
  hostname: string;
}

export interface Identity {
  sub: string;
  user_id: string;
  provider: string;
  name: string | null;
  admin: boolean;
  expires_in: number;
}

export interface Session extends Size {
  id: string;
  name: string | null;
  user_id: string;
  provider: string;
  account: string;
  status: 'running' | 'ended';
  /** What a share lets the caller do. Not in listings of one's own. */
  permissions?: ('read' | 'write' | 'admin')[];
  attached: number;
  recorded: boolean;
  created_at: string;
  last_activity: string;
  ended_at?: string | null;
  end_reason?: string | null;
  exit_code?: number | null;
}

export interface Size {
  cols: number;
  rows: number;
}
