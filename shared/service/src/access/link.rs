//! Links that stand in for a key: for one use, in one tenant, for a short time.

use std::time::Duration;

use indelible_proof::{TenantId, Timestamp};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::scope::Scope;
use crate::{App, Error, Result, tokens};

#[derive(Serialize, Deserialize)]
struct Link<T> {
    tenant: TenantId,
    expires_at: Timestamp,
    subject: T,
}

/// The token of a link to `subject`, which its holder can read.
pub(crate) async fn seal_link(
    scope: &Scope,
    [purpose, id]: [&str; 2],
    subject: &impl Serialize,
    lifetime: Duration,
) -> Result<String> {
    let link = Link { tenant: scope.tenant().clone(), expires_at: scope.now() + lifetime, subject };
    tokens::seal(scope.app(), &["link", purpose, id], &link).await
}

/// The link's subject, and a scope in its tenant that reaches no event.
pub(crate) async fn open_link<T: DeserializeOwned>(
    app: &App,
    [purpose, id]: [&str; 2],
    token: &str,
) -> Result<(Scope, T)> {
    let link = tokens::open::<Link<T>>(app, &["link", purpose, id], token).await?;
    let link = link.filter(|link| app.now() < link.expires_at);
    let link = link.ok_or_else(|| Error::Unauthenticated("the link is not valid, or has expired".into()))?;
    let scope = Scope::new(app, link.tenant, None, app.now() + app.config().request_budget);
    Ok((scope.limited_to([].into()), link.subject))
}
