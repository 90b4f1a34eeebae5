//! Telling a table's header from the titles above it.

use super::{
    csv::{Scan, scan},
    decode::Charset,
};
use crate::{Error, Options};

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// How far down the header may be.
const HEAD_ROWS: usize = 50;
/// A row that names the action and nothing else may be a line of a title block, until this many rows have fitted it.
const ROWS_THAT_CONFIRM: usize = 8;

/// A row that names the action's column.
pub(super) struct Header {
    /// Where it is in the file's head, without its line break.
    pub start: usize,
    pub length: usize,
    pub delimiter: u8,
    pub names: Vec<String>,
    /// How many fields of an event its columns give.
    fields: usize,
    /// The rows after it that are as wide, up to the first that is not.
    fitting_rows: usize,
    has_misfit: bool,
}

impl Header {
    /// The first such row, unless a later one gives more fields before the rows between them have confirmed it.
    pub fn find(head: &[u8], charset: Charset, options: &Options) -> Result<Self, Error> {
        let delimiters = options.delimiter.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref);
        let (mut best, mut widest) = (None::<Self>, Vec::new());
        for start in line_starts(head).take(HEAD_ROWS) {
            let read = |delimiter: &u8| Self::read(head, start, *delimiter, charset, options);
            let readings: Vec<_> = delimiters.iter().rev().filter_map(read).collect();
            let width_under =
                |delimiter| readings.iter().find(|row| row.delimiter == delimiter).map(|row| row.names.len());
            let fits = best.as_ref().is_some_and(|best| width_under(best.delimiter) >= Some(best.names.len()));
            let is_empty = readings.iter().any(|row| row.names.iter().all(String::is_empty));
            if let Some(row) =
                readings.iter().max_by_key(|row| row.names.len()).filter(|row| row.names.len() > widest.len())
            {
                widest.clone_from(&row.names);
            }
            let rival = readings.into_iter().filter(|row| row.fields > 0).max_by_key(|row| row.names.len());
            match (&mut best, rival) {
                (None, rival) => best = rival,
                (Some(old), Some(new)) if new.names == old.names => break,
                (Some(old), Some(new))
                    if new.fields > old.fields || (new.fields == old.fields && old.is_unlikely(fits)) =>
                {
                    *old = new
                }
                (Some(old), Some(new)) if new.fields == old.fields => return Err(old.or(&new)),
                (Some(_), _) if is_empty => {}
                (Some(old), _) if fits && !old.has_misfit => old.fitting_rows += 1,
                (Some(old), _) => old.has_misfit = true,
            }
            if best.as_ref().is_some_and(Self::is_confirmed) {
                break;
            }
        }
        best.ok_or_else(|| {
            let advice = match options.mapping.maps_action() {
                true => "no header row has the column that --map names for the action",
                false => "no header row has a column for the action; name one with --map action=COLUMN",
            };
            Error::Format(format!("the file is not JSON, and {advice} (the widest row is: {})", quoted(&widest)))
        })
    }

    fn read(head: &[u8], start: usize, delimiter: u8, mut charset: Charset, options: &Options) -> Option<Self> {
        let Scan::Row(cells, length) = scan(&head[start..], delimiter, true) else { return None };
        let name = |cell: &Vec<u8>| Some(charset.decode(cell, &mut Vec::new()).ok()?.trim().to_owned());
        let names = cells.iter().map(name).collect::<Option<Vec<_>>>()?;
        let fields = if options.mapping.finds_action(&names) { options.mapping.fields_found(&names) } else { 0 };
        Some(Self { start, length, delimiter, names, fields, fitting_rows: 0, has_misfit: false })
    }

    fn is_confirmed(&self) -> bool {
        self.fitting_rows >= if self.fields > 1 { 1 } else { ROWS_THAT_CONFIRM }
    }

    /// No row has fitted it, the present one included.
    fn is_unlikely(&self, fits_present_row: bool) -> bool {
        self.fitting_rows == 0 && (self.has_misfit || !fits_present_row)
    }

    fn or(&self, other: &Self) -> Error {
        let (one, other) = (quoted(&self.names), quoted(&other.names));
        Error::Format(format!(
            "the header could be \"{one}\" or \"{other}\"; remove the title, or name the column with --map action=COLUMN"
        ))
    }
}

fn quoted(names: &[String]) -> String {
    names.join(", ").chars().take(300).collect()
}

/// Of the lines that are not blank.
fn line_starts(head: &[u8]) -> impl Iterator<Item = usize> {
    let is_break = |at: usize| matches!(head[at], b'\r' | b'\n');
    (0..head.len()).filter(move |at| !is_break(*at) && (*at == 0 || is_break(at - 1)))
}
