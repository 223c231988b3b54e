authentication:
  enabled: true
  jwks_providers:
    - name: portal
      url: https://id.example.org/keys
      issuer: https://id.example.org
      cache_ttl: 1800  # half an hour
  authorization:
    allowed_users:
      - "user:default/zoë"
    allowed_groups:
      - "group:default/ops"
    deny_users: []
    deny_groups:
      - "group:default/temps"
  audit:
    enabled: true
    log_file: logs/sign-ins.log
    log_level: warn
    include_claims: true
