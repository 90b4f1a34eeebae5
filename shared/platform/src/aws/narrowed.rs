//! Credentials that can read one tenant's data and nothing else, so that IAM refuses what a bug asks for.
//!
//! The table and the bucket have a session each. That keeps either policy far below the size that STS allows, and a
//! tenant whose events are all in the table never needs the second.

use std::{collections::HashMap, fmt, sync::Arc};

use aws_credential_types::provider::{
    self, ProvideCredentials, SharedCredentialsProvider, error::CredentialsError, future,
};
use aws_types::SdkConfig;
use indelible_proof::TenantId;
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::sts::Sts;
use crate::{
    Error, Result, RoleRequest,
    table::{Table, Tables},
};

/// Tenants whose clients an instance keeps. When full it starts again empty, which costs calls to STS and nothing else.
const CAPACITY: usize = 500;
/// The folders of the data bucket in which a log lies. `archive` is release 0.1's.
const LOG_FOLDERS: [&str; 3] = ["segments", "catalogue", "archive"];

/// The session policy for the table. It has no `Scan`: that has no leading keys, and `ForAllValues` holds for none.
pub fn reader_policy(table_arn: &str, tenant: &TenantId) -> Value {
    json!({
        "Version": "2012-10-17",
        "Statement": [{
            "Effect": "Allow",
            "Action": ["dynamodb:GetItem", "dynamodb:BatchGetItem", "dynamodb:Query"],
            "Resource": [table_arn],
            "Condition": {"ForAllValues:StringLike": {"dynamodb:LeadingKeys": [format!("{tenant}#*")]}},
        }],
    })
}

/// The session policy for the data bucket.
pub fn bucket_reader_policy(bucket_arn: &str, tenant: &TenantId) -> Value {
    let prefixes = LOG_FOLDERS.map(|folder| format!("{folder}/{tenant}/*"));
    json!({
        "Version": "2012-10-17",
        "Statement": [{
            "Effect": "Allow",
            "Action": ["s3:GetObject"],
            "Resource": prefixes.each_ref().map(|prefix| format!("{bucket_arn}/{prefix}")),
        }, {
            "Effect": "Allow",
            "Action": ["s3:ListBucket"],
            "Resource": [bucket_arn],
            "Condition": {"StringLike": {"s3:prefix": prefixes}},
        }],
    })
}

/// A client for each tenant. It assumes the role at its first call, and again when the session is about to end.
pub(super) struct Narrowed<T> {
    config: SdkConfig,
    role: Arc<Role>,
    clients: Mutex<HashMap<TenantId, T>>,
}

struct Role {
    sts: Sts,
    arn: String,
    resource_arn: String,
    policy: fn(&str, &TenantId) -> Value,
}

impl<T: Clone> Narrowed<T> {
    pub fn to_bucket(config: &SdkConfig, role_arn: String, bucket: &str) -> Result<Self> {
        let bucket_arn = format!("arn:{}:s3:::{bucket}", partition_and_account(&role_arn)?.0);
        Ok(Self::new(config, role_arn, bucket_arn, bucket_reader_policy))
    }

    fn to_table(config: &SdkConfig, role_arn: String, table: &str) -> Result<Self> {
        let (partition, account) = partition_and_account(&role_arn)?;
        let region = config.region().ok_or_else(|| Error::Refused("no region is set".into()))?;
        let table_arn = format!("arn:{partition}:dynamodb:{region}:{account}:table/{table}");
        Ok(Self::new(config, role_arn, table_arn, reader_policy))
    }

    fn new(config: &SdkConfig, arn: String, resource_arn: String, policy: fn(&str, &TenantId) -> Value) -> Self {
        let role = Role { sts: Sts::new(config), arn, resource_arn, policy };
        Self { config: config.clone(), role: Arc::new(role), clients: Mutex::default() }
    }

    pub fn client(&self, tenant: &TenantId, make: impl FnOnce(&SdkConfig) -> T) -> T {
        let mut clients = self.clients.lock();
        if clients.len() >= CAPACITY && !clients.contains_key(tenant) {
            clients.clear();
        }
        let narrowed = || {
            let session = Session { role: Arc::clone(&self.role), tenant: tenant.clone() };
            make(&self.config.to_builder().credentials_provider(SharedCredentialsProvider::new(session)).build())
        };
        clients.entry(tenant.clone()).or_insert_with(narrowed).clone()
    }
}

fn partition_and_account(role_arn: &str) -> Result<(&str, &str)> {
    match role_arn.splitn(6, ':').collect::<Vec<_>>()[..] {
        ["arn", partition, "iam", "", account, _] => Ok((partition, account)),
        _ => Err(Error::Refused(format!("{role_arn} is not the ARN of a role"))),
    }
}

pub struct NarrowedTables {
    own: Table,
    tenants: Narrowed<Table>,
}

impl NarrowedTables {
    /// `own` is the table under the function's role, in the same account as the role to assume.
    pub fn new(config: &SdkConfig, own: Table, role_arn: String) -> Result<Self> {
        Ok(Self { tenants: Narrowed::to_table(config, role_arn, own.name())?, own })
    }
}

impl Tables for NarrowedTables {
    fn for_tenant(&self, tenant: &TenantId) -> Table {
        self.tenants.client(tenant, |config| Table::new(aws_sdk_dynamodb::Client::new(config), self.own.name()))
    }

    fn for_authentication(&self) -> Table {
        self.own.clone()
    }
}

struct Session {
    role: Arc<Role>,
    tenant: TenantId,
}

impl Session {
    async fn assume(&self) -> provider::Result {
        let Self { role, tenant } = self;
        // CloudTrail shows it. At most 64 characters.
        let session_name = &format!("tenant-{:.57}", tenant.as_str());
        let policy = &(role.policy)(&role.resource_arn, tenant).to_string();
        let request = RoleRequest { role_arn: &role.arn, external_id: None, session_name, policy };
        role.sts.assume_role(request).await.map_err(|failure| {
            // The call that waits for this reports only that it could not be sent.
            let error = Error::from(failure);
            tracing::error!(%tenant, %error, "no credentials for the tenant");
            CredentialsError::provider_error(error)
        })
    }
}

impl ProvideCredentials for Session {
    fn provide_credentials<'a>(&'a self) -> future::ProvideCredentials<'a>
    where
        Self: 'a,
    {
        future::ProvideCredentials::new(self.assume())
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Session({})", self.tenant)
    }
}
