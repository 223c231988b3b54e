auth:
  enabled: true
  jwks:
    providers:
      - name: portal
        url: https://id.example.org/keys
        issuer: https://id.example.org
        audience: shell
        cache_ttl_seconds: 1800
        refresh_interval_seconds: 600

      - name: partner
        url: https://partner.example.org/keys
        issuer: https://partner.example.org/
        audience: https://shell.example.org
  authorization:
    mode: claim-based
    allowed_users:
      - user:default/zoë
      - user:night/finn
    allowed_groups:
      - group:default/ops
    claims:
      ownership_path: owns
      user_claim: login
      groups_claim: teams  # a trailing note
      email_claim: mail
      name_claim: cn
    deny_by_default: true
    allow_empty_groups: true
    enable_wildcards: false
  custom_claims:
    user_name_claim: "cn"
    email_claim: "mail"
    roles_claim: "hats"
    permissions_claim: "may"
  validation:
    required_claims: [sub, aud, jti]
    clock_skew_seconds: 20
    allowed_algorithms:
      - RS512
      - ES384
    min_lifetime_seconds: 120
    max_lifetime_seconds: 14400
  security:
    rate_limit:
      enabled: true
      max_failed_attempts: 8
      window_seconds: 120
      lockout_seconds: 600
    audit:
      enabled: true
      log_successful_auth: false
      log_failed_auth: true
      log_authorization_denials: true
      log_token_details: false
    require_tls: true
    allowed_token_sources: [header, query, subprotocol, message]
