//! Changes that commit in one transaction with their event. Each is made, seen to hold, and removed.

use anyhow::{Context as _, Result, ensure};
use indelible_client::{Error, segment};
use serde_json::{Value, json};

use super::{Check, Trial, recording::EVENTS, until};

const PROJECT: &str = "doctor";

pub(super) const CHECKS: &[Check] = &[
    Check {
        name: "key",
        run: |trial| Box::pin(key(trial)),
        remedy: "Read the logs of the admin function, which puts keys, and of the query function, which gets them.",
    },
    Check {
        name: "grant",
        run: |trial| Box::pin(grant(trial)),
        remedy: "Read the logs of the admin function, which puts grants and needs the MAC secret for viewer tokens, \
                 and of the query function, which reads grants in batches.",
    },
    Check {
        name: "policy",
        run: |trial| Box::pin(policy(trial)),
        remedy: "Read the logs of the policy function, which puts policies, and of the ingest function, which reads \
                 them.",
    },
    Check {
        name: "hold",
        run: |trial| Box::pin(hold(trial)),
        remedy: "Read the log of the admin function, which must be able to put items and to send to the retention \
                 queue.",
    },
];

/// Makes an item of a collection and has `tried` look at it. Then it removes that item, and any that a run which was
/// cut short left behind.
async fn with_item(
    trial: &Trial<'_>,
    path: &str,
    item: Value,
    tried: impl AsyncFnOnce(&Value) -> Result<()>,
) -> Result<Value> {
    let standing = async || {
        let listed = trial.tenant.get(path).pages().values().await?;
        Result::<Vec<_>>::Ok(listed.into_iter().filter(|item| item["revoked_at"].is_null()).collect())
    };
    let made = trial.tenant.post(path).json(&item).value().await.context("making it")?;
    let (outcome, listed) = (tried(&made).await.context("using it"), standing().await?);
    for item in &listed {
        let id = item["id"].as_str().context("a listed item has no id")?;
        trial.tenant.delete(format!("{path}/{}", segment(id))).bytes().await.context("removing it")?;
    }
    let holds_it = |items: &[Value]| items.iter().any(|item| item["id"] == made["id"]);
    ensure!(holds_it(&listed), "it was not listed");
    ensure!(!holds_it(&standing().await?), "it is still listed after its removal");
    outcome.map(|()| made)
}

async fn key(trial: &Trial<'_>) -> Result<&'static str> {
    let read_with = async |key: &Value| {
        let client = trial.context.client_with(key["secret"].as_str().context("the reply has no secret")?)?;
        Result::<_>::Ok(client.get(EVENTS).query("limit", 1).bytes().await)
    };
    let reader = json!({"name": "doctor", "role": "reader"});
    let key = with_item(trial, "/v1/keys", reader, async |key| Ok(read_with(key).await?.map(drop)?)).await?;
    until(async || match read_with(&key).await? {
        Err(Error::Denied(_)) => Ok(true),
        read => Ok(read.map(|_| false)?),
    })
    .await?;
    Ok("a key worked until it was revoked")
}

async fn grant(trial: &Trial<'_>) -> Result<&'static str> {
    let user = trial.actor("grant");
    let grant = json!({"principal_type": "user", "principal_id": user, "role": "reader"});
    with_item(trial, &format!("/v1/projects/{PROJECT}/acls"), grant, async |_| {
        let asked = json!({"user_id": user, "expires_in": 300});
        let token = trial.tenant.post("/v1/viewer-tokens").json(&asked).value().await?;
        let viewer = trial.context.client_with(token["token"].as_str().context("the reply has no token")?)?;
        let seen = viewer.get(EVENTS).query("limit", 1).value().await?;
        ensure!(seen["data"][0]["project"] == PROJECT, "the viewer token does not see the granted project");
        Ok(())
    })
    .await?;
    Ok("a grant let a viewer token read its project, and was removed")
}

async fn policy(trial: &Trial<'_>) -> Result<&'static str> {
    let user = trial.actor("policy");
    let policy = json!({"display_name": "doctor", "condition": {"any_of": [{"requestor_user_ids": [user]}]}});
    let report = json!({"action": "doctor.retrieved", "actor": {"id": user}});
    // Another instance may hold the policies as they were some seconds ago.
    let is_logged =
        async || Ok(trial.tenant.post("/v1/audit/retrievals").json(&report).value().await?["logged"] == true);
    with_item(trial, "/v1/audit/policies", policy, async |_| until(is_logged).await).await?;
    Ok("a policy had a retrieval logged, and was removed")
}

async fn hold(trial: &Trial<'_>) -> Result<&'static str> {
    with_item(trial, "/v1/audit/holds", json!({"reason": "a trial by indelible doctor"}), async |_| Ok(())).await?;
    Ok("a legal hold was placed and released")
}
