//! Small files that flags name: secrets, keys, certificates, checkpoints and settings.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use anyhow::{Context as _, Result, ensure};

/// Far above a proof of the largest event.
const MAX_FILE_BYTES: u64 = 4 << 20;

/// A file's text with Unix line ends, also when Windows has saved it with a byte-order mark, as UTF-16 or with CRLF.
/// `-` is standard input.
pub fn read_text(path: &Path) -> Result<String> {
    let (mut bytes, name) = (Vec::new(), path.display());
    let mut read = |input: &mut dyn Read| input.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes);
    let read = if path == "-" { read(&mut io::stdin()) } else { File::open(path).and_then(|mut file| read(&mut file)) };
    read.with_context(|| format!("cannot read {name}"))?;
    ensure!(bytes.len() as u64 <= MAX_FILE_BYTES, "{name} is too large for a key, a checkpoint or a proof");
    let (text, _, is_damaged) = encoding_rs::UTF_8.decode(&bytes);
    ensure!(!is_damaged, "{name} is not text");
    Ok(format!("{}\n", text.replace("\r\n", "\n").trim_end()))
}
