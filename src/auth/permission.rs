//! Permissions. They form a tree by their dots: `files` includes `files.read`.

/// One thing that a route or a socket message needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Permission(&'static str);

impl Permission {
    pub const TERMINAL_READ: Permission = Permission("terminal.read");
    pub const TERMINAL_WRITE: Permission = Permission("terminal.write");
    pub const FILES_READ: Permission = Permission("files.read");
    pub const FILES_WRITE: Permission = Permission("files.write");
    pub const PROCESS_READ: Permission = Permission("process.read");
    pub const PROCESS_SIGNAL: Permission = Permission("process.signal");
    pub const METRICS_READ: Permission = Permission("metrics.read");
    /// Held by admins. Nothing under `internal` can be granted.
    pub const ADMIN: Permission = Permission("internal.admin");

    pub const GRANTABLE: &[Permission] = &[
        Self::TERMINAL_READ,
        Self::TERMINAL_WRITE,
        Self::FILES_READ,
        Self::FILES_WRITE,
        Self::PROCESS_READ,
        Self::PROCESS_SIGNAL,
        Self::METRICS_READ,
    ];

    pub fn name(self) -> &'static str {
        self.0
    }
}

/// Whether holding `held` includes `wanted`.
pub fn implies(held: &str, wanted: &str) -> bool {
    wanted
        .strip_prefix(held)
        .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

/// A set of leaf permissions.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub struct Permissions(Vec<&'static str>);

impl Permissions {
    pub fn everything() -> Permissions {
        Permissions(
            Permission::GRANTABLE
                .iter()
                .map(|permission| permission.0)
                .collect(),
        )
    }

    /// What a provider's permissions claim grants. It may say `files:read` for `files.read`, and
    /// `terminal:execute` for `terminal`.
    pub fn claimed(claims: &[String]) -> Permissions {
        let spelled = |claim: &String| match claim.as_str() {
            "terminal:execute" => "terminal".into(),
            claim => claim.replace(':', "."),
        };
        Permissions::everything().within(&claims.iter().map(spelled).collect::<Vec<String>>())
    }

    /// Only what `names` include, and never anything internal.
    pub fn within(mut self, names: &[String]) -> Permissions {
        self.0.retain(|leaf| {
            !implies("internal", leaf) && names.iter().any(|name| implies(name, leaf))
        });
        self
    }

    pub fn with_admin(mut self, admin: bool) -> Permissions {
        self.0.extend(admin.then_some(Permission::ADMIN.0));
        self
    }

    pub fn include(&self, leaf: &str) -> bool {
        self.0.contains(&leaf)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn names(&self) -> &[&'static str] {
        &self.0
    }
}
