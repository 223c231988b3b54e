-- `settings` is JSON. `version` counts its changes, so that a worker knows when to fetch it.
CREATE TABLE hosts (
    name TEXT PRIMARY KEY,
    settings TEXT NOT NULL,
    version BIGINT NOT NULL,
    worker_id TEXT,
    pending_worker TEXT,
    pending_address TEXT,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);

CREATE TABLE enrolments (
    hash TEXT PRIMARY KEY,
    host TEXT NOT NULL REFERENCES hosts (name) ON DELETE CASCADE,
    expires_at BIGINT NOT NULL
);

-- `report` is the worker's last heartbeat, as JSON. One that has been replaced is `retired`.
CREATE TABLE workers (
    id TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    host TEXT NOT NULL REFERENCES hosts (name) ON DELETE CASCADE,
    key_hash TEXT NOT NULL UNIQUE,
    report TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    last_seen_at BIGINT NOT NULL,
    retired BIGINT NOT NULL
);
CREATE INDEX workers_by_host ON workers (host);

-- One for each host token, with the credential that it was issued on, to be checked again.
CREATE TABLE host_grants (
    id TEXT PRIMARY KEY,
    host TEXT NOT NULL REFERENCES hosts (name) ON DELETE CASCADE,
    holder TEXT NOT NULL,
    credential TEXT NOT NULL,
    revoked BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX host_grants_by_host ON host_grants (host, holder);

CREATE INDEX audit_events_by_user ON audit_events (user_name, time);
CREATE INDEX audit_events_by_host ON audit_events (host, time);

-- Counts the changes to who may do what, so that hubs on one database hear of each other's.
CREATE TABLE changes (count BIGINT NOT NULL);
INSERT INTO changes VALUES (0);
