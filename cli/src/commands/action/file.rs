//! Declarations, from the file that is kept with an application's code or from the server.

use std::{collections::BTreeMap, path::Path};

use anyhow::{Context as _, Result, bail};
use indelible_proof::{json, limits::NESTING};
use indelible_service::actions::{Declaration, OnMismatch};
use serde::Deserialize;

use crate::files;

pub type Actions = BTreeMap<String, Declaration>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File {
    /// Left out, the server's setting stays.
    pub on_mismatch: Option<OnMismatch>,
    pub actions: Actions,
}

/// Checks all of it as the server would, so that a mistake is found before anything is sent.
pub fn read(path: &Path) -> Result<File> {
    let (text, name) = (files::read_text(path)?, path.display());
    let parsed = json::parse(text.as_bytes(), NESTING).map_err(|error| {
        let line = 1 + text.bytes().take(error.offset).filter(|byte| *byte == b'\n').count();
        anyhow::anyhow!("{name}, line {line}: {error}")
    })?;
    // Such as an action that is there twice, or a number that the server would store as text.
    if let Some(tidied) = parsed.tidied.first() {
        bail!("{name} cannot be read as it is written: {}: {}", tidied.path, tidied.message);
    }
    let file: File = serde_path_to_error::deserialize(parsed.value).with_context(|| name.to_string())?;
    for (action, declaration) in &file.actions {
        declaration.check(action).with_context(|| format!("{name}: the action {action}"))?;
    }
    Ok(file)
}

/// An action as the server shows it.
#[derive(Deserialize)]
pub struct Listed {
    pub name: String,
    pub shared: bool,
    pub version: u32,
    pub declaration: Declaration,
}

impl Listed {
    /// Writing types relies on the limits of a schema.
    pub fn checked(self) -> Result<(String, Declaration)> {
        self.declaration.check(&self.name).with_context(|| format!("the action {}", self.name))?;
        Ok((self.name, self.declaration))
    }
}
