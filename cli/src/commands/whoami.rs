//! `indelible whoami`

use anyhow::Result;

use crate::{Context, Outcome};

pub async fn run(context: &Context) -> Result<Outcome> {
    context.show(&context.client()?.get("/v1/whoami").value().await?)?;
    Ok(Outcome::Success)
}
