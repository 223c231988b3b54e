-- Times are seconds since the Unix epoch. Secrets that we generate are kept as SHA-256 hashes.

CREATE TABLE settings (
    name TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

CREATE TABLE signing_keys (
    id TEXT PRIMARY KEY,
    pkcs8 TEXT NOT NULL,
    created_at BIGINT NOT NULL
);

CREATE TABLE users (
    id TEXT PRIMARY KEY,
    username TEXT NOT NULL,
    email TEXT,
    role TEXT NOT NULL,
    password_hash TEXT,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL,
    last_login BIGINT
);
CREATE UNIQUE INDEX users_by_name ON users (lower(username));

CREATE TABLE one_time_tokens (
    hash TEXT PRIMARY KEY,
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    purpose TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);

CREATE TABLE sign_ins (
    id TEXT PRIMARY KEY,
    refresh_hash TEXT NOT NULL UNIQUE,
    provider TEXT NOT NULL,
    subject TEXT NOT NULL,
    user_id TEXT REFERENCES users (id) ON DELETE CASCADE,
    method TEXT NOT NULL,
    profile TEXT NOT NULL,
    upstream TEXT,
    source_ip TEXT NOT NULL,
    user_agent TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    last_used_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX sign_ins_by_identity ON sign_ins (provider, subject);

CREATE TABLE spent_tokens (
    digest TEXT NOT NULL,
    purpose TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (digest, purpose)
);

CREATE TABLE guesses (
    target TEXT PRIMARY KEY,
    attempts BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);

-- `node` tells apart the fronts that share one database.
CREATE TABLE sessions (
    id TEXT PRIMARY KEY,
    node TEXT NOT NULL,
    provider TEXT NOT NULL,
    subject TEXT NOT NULL,
    user_name TEXT NOT NULL,
    account TEXT NOT NULL,
    name TEXT,
    runs_command BIGINT NOT NULL,
    recorded BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    ended_at BIGINT,
    end_reason TEXT,
    exit_code BIGINT
);
CREATE INDEX sessions_by_identity ON sessions (provider, subject);

CREATE TABLE history (
    session_id TEXT NOT NULL,
    position BIGINT NOT NULL,
    started_at BIGINT NOT NULL,
    command TEXT NOT NULL,
    exit_code BIGINT NOT NULL,
    PRIMARY KEY (session_id, position)
);

CREATE TABLE audit_events (
    node TEXT NOT NULL,
    seq BIGINT NOT NULL,
    time BIGINT NOT NULL,
    host TEXT NOT NULL,
    refusal BIGINT NOT NULL,
    user_name TEXT,
    session_id TEXT,
    record TEXT NOT NULL,
    PRIMARY KEY (node, seq)
);
CREATE INDEX audit_events_by_time ON audit_events (time, seq);
