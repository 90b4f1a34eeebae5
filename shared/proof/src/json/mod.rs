//! JSON as format 1 needs it.
//!
//! `serde_json` rounds numbers, keeps the last of two equal keys and refuses half a surrogate pair, all before a caller
//! can see it happen. So input has a parser of its own, and stored text a scanner that checks it without building a tree.

mod canonical;
mod number;
mod parse;
mod read;
mod scan;

pub use canonical::{canonical, canonical_object};
pub use parse::{JsonError, JsonErrorKind, Parsed, Path, Step, Tidied, parse, parse_prefix};
pub use read::{Any, check, field_text, item_texts, read};
pub use scan::{Member, members};

use serde_json::Value;
use wide::u8x16;

/// Levels of arrays and objects; a scalar has none.
pub fn depth(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(fields) => 1 + fields.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

/// The least that a value takes as text, whatever its strings and numbers are.
pub fn least_bytes(value: &Value) -> usize {
    match value {
        Value::Array(items) => 2 + items.iter().map(least_bytes).sum::<usize>(),
        Value::Object(fields) => 2 + fields.values().map(|field| 3 + least_bytes(field)).sum::<usize>(),
        _ => 1,
    }
}

/// The length of the run at the start of `bytes` that holds no quote, backslash or control character.
#[inline(always)]
fn plain_run(bytes: &[u8]) -> usize {
    let (blocks, tail) = bytes.as_chunks::<16>();
    for (index, block) in blocks.iter().enumerate() {
        let block = u8x16::from_array(*block);
        let controls = block.min(u8x16::splat(0x1f)).simd_eq(block);
        let hits = (block.simd_eq(u8x16::splat(b'"')) | block.simd_eq(u8x16::splat(b'\\')) | controls).to_bitmask();
        if hits != 0 {
            return index * 16 + hits.trailing_zeros() as usize;
        }
    }
    blocks.len() * 16 + tail.iter().take_while(|byte| !matches!(byte, b'"' | b'\\' | ..0x20)).count()
}
