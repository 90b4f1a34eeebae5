use std::{collections::BTreeSet, fmt};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub(crate) type Permissions = BTreeSet<Permission>;

// `$name` is a `tt` because utoipa does not see a rename that arrives as a `literal`.
macro_rules! permissions {
    ($($variant:ident = $name:tt,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
        pub(crate) enum Permission {
            $(#[serde(rename = $name)] $variant,)*
        }

        impl Permission {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];
        }

        impl fmt::Display for Permission {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $(Self::$variant => $name,)* })
            }
        }
    };
}

permissions! {
    EventsWrite = "events:write",
    EventsRead = "events:read",
    ProofRead = "proof:read",
    PinningManage = "pinning:manage",
    KeyManage = "key:manage",
    AclManage = "acl:manage",
    ViewerTokenCreate = "viewer_token:create",
    ActionManage = "action:manage",
    PolicyCreate = "policy:create",
    PolicyRead = "policy:read",
    PolicyList = "policy:list",
    PolicyDelete = "policy:delete",
    ForwarderRead = "forwarder:read",
    ForwarderManage = "forwarder:manage",
    RetentionRead = "retention:read",
    RetentionManage = "retention:manage",
    HoldManage = "hold:manage",
    ErasureManage = "erasure:manage",
    ExportCreate = "export:create",
    TenantCreate = "tenant:create",
}

impl Permission {
    /// Those that mean something in a single project, and so all that a grant can give.
    pub const IN_PROJECTS: [Self; 5] =
        [Self::EventsWrite, Self::EventsRead, Self::ProofRead, Self::ExportCreate, Self::AclManage];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Role {
    Ingest,
    Reader,
    Writer,
    Admin,
}

impl Role {
    pub fn in_project(self) -> impl Iterator<Item = Permission> {
        self.permissions().iter().copied().filter(|permission| Permission::IN_PROJECTS.contains(permission))
    }

    pub fn permissions(self) -> &'static [Permission] {
        use Permission::{EventsRead, EventsWrite, ExportCreate, ProofRead};
        match self {
            Self::Ingest => &[EventsWrite],
            Self::Reader => &[EventsRead, ProofRead, ExportCreate],
            Self::Writer => &[EventsRead, ProofRead, ExportCreate, EventsWrite],
            // All but the last, which is not about one tenant.
            Self::Admin => &Permission::ALL[..Permission::ALL.len() - 1],
        }
    }
}
