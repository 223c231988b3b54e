-- `details` holds an application's descriptive fields, as JSON.
CREATE TABLE applications (
    app_id TEXT PRIMARY KEY,
    details TEXT NOT NULL,
    hmac_key TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL
);

-- `provider`, `subject`, `user_id` and `profile` describe the token's maker.
CREATE TABLE api_tokens (
    id TEXT PRIMARY KEY,
    hash TEXT NOT NULL UNIQUE,
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    permissions TEXT NOT NULL,
    provider TEXT NOT NULL,
    subject TEXT NOT NULL,
    user_id TEXT REFERENCES users (id) ON DELETE CASCADE,
    profile TEXT NOT NULL,
    profile_at BIGINT NOT NULL,
    parent_id TEXT REFERENCES api_tokens (id) ON DELETE CASCADE,
    app_id TEXT REFERENCES applications (app_id) ON DELETE CASCADE,
    owner TEXT,
    created_at BIGINT NOT NULL,
    last_used_at BIGINT,
    expires_at BIGINT NOT NULL,
    max_valid_at BIGINT NOT NULL
);
CREATE INDEX api_tokens_by_maker ON api_tokens (provider, subject);
CREATE INDEX api_tokens_by_application ON api_tokens (app_id);
CREATE INDEX api_tokens_by_parent ON api_tokens (parent_id);

-- A share names either a person (`provider` and `user_name`) or one token.
CREATE TABLE shares (
    id TEXT PRIMARY KEY,
    session_id TEXT NOT NULL REFERENCES sessions (id) ON DELETE CASCADE,
    provider TEXT,
    user_name TEXT,
    token_hash TEXT,
    can_type BIGINT NOT NULL,
    can_share BIGINT NOT NULL,
    description TEXT,
    parent_id TEXT REFERENCES shares (id) ON DELETE CASCADE,
    created_by TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX shares_by_session ON shares (session_id);
CREATE INDEX shares_by_user ON shares (user_name);
CREATE INDEX shares_by_token ON shares (token_hash);

CREATE TABLE passkeys (
    id TEXT PRIMARY KEY,
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    credential_id TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    passkey TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    last_used_at BIGINT
);

CREATE TABLE challenges (
    challenge TEXT PRIMARY KEY,
    purpose TEXT NOT NULL,
    state TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);

ALTER TABLE sign_ins ADD COLUMN passkey_id TEXT REFERENCES passkeys (id) ON DELETE CASCADE;
