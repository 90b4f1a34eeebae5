//! Signing, sealing, exporting and verifying: the jobs, the buckets and the KMS keys.

use anyhow::{Context as _, Result, ensure};
use indelible_client::segment;
use indelible_proof::checkpoint::Checkpoint;
use serde_json::json;

use super::{Check, Trial, until};
use crate::commands::{
    export,
    verify::{check_on_server, keys_from_server},
};

const EXPORTS: &str = "/v1/audit/exports";

pub(super) const CHECKS: &[Check] = &[
    Check {
        name: "checkpoint",
        run: |trial| Box::pin(checkpoint(trial)),
        remedy: "Read the log of the verify function. It must be able to sign with the checkpoint key, write tiles/ \
                 in the data bucket, and write and list the pin bucket.",
    },
    Check {
        name: "seal",
        run: |trial| Box::pin(seal(trial)),
        remedy: "See that the retention queue's trigger is enabled, and read the log of the retention function, \
                 which writes segments/ and catalogue/. ReaderRole must be able to read both.",
    },
    Check {
        name: "export",
        run: |trial| Box::pin(export(trial)),
        remedy: "See that the export queue's trigger is enabled, and read the log of the export function. It must be \
                 able to sign with the manifest key, and to write, read and delete exports/ in the data bucket.",
    },
    Check {
        name: "verify",
        run: |trial| Box::pin(verify(trial)),
        remedy: "After a 5xx, read the log of the verify function. If the log itself fails, follow the runbook, and \
                 check the other tenants too.",
    },
];

/// Has the log signed as far as this position.
async fn sign_through(trial: &Trial<'_>, seq: u64) -> Result<()> {
    until(async || {
        let note = trial.tenant.post("/v1/audit/checkpoints").text().await?;
        Ok(Checkpoint::open(&note, &keys_from_server(&trial.tenant).await?)?.size > seq)
    })
    .await
}

async fn checkpoint(trial: &Trial<'_>) -> Result<&'static str> {
    sign_through(trial, trial.record_one("checkpoint").await?.seq).await?;
    Ok("a checkpoint was pinned, and its signature holds")
}

async fn seal(trial: &Trial<'_>) -> Result<&'static str> {
    let receipt = trial.record_one("seal").await?;
    sign_through(trial, receipt.seq).await?;
    let seal = trial.tenant.post("/v1/audit/seal").json(&json!({"before_seq": receipt.seq + 1}));
    until(async || Ok(seal.clone().value().await?["is_sealed"] == true)).await?;
    trial.find("seal", &receipt).await?;
    Ok("events moved to the bucket, and one was found there")
}

async fn export(trial: &Trial<'_>) -> Result<&'static str> {
    let (receipt, folder) = (trial.record_one("export").await?, tempfile::tempdir()?);
    // The event before it has been sealed, so both the bucket and the table are read.
    let range = json!({"from_seq": receipt.seq.saturating_sub(1), "to_seq": receipt.seq});
    let started = trial.tenant.post(EXPORTS).json(&range).value().await?;
    let id = started["id"].as_str().context("the server named no export")?;
    export::wait(&trial.tenant, id).await?;
    export::download(&trial.tenant, id, folder.path()).await.context("downloading it")?;
    trial.tenant.delete(format!("{EXPORTS}/{}", segment(id))).bytes().await.context("deleting it")?;
    let report = indelible_offline::verify_export(folder.path(), &keys_from_server(&trial.tenant).await?, None)?;
    ensure!(report.to_seq == receipt.seq, "it ends at seq {}, and not at {}", report.to_seq, receipt.seq);
    Ok("an export was downloaded, verified offline and deleted")
}

async fn verify(trial: &Trial<'_>) -> Result<&'static str> {
    let verdict = check_on_server(&trial.tenant).await?;
    ensure!(verdict.verified, "{}", verdict.lines.join(" "));
    Ok("the whole log is verified")
}
