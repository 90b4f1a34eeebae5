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
    rank: Rank,
    /// The later rows that are as wide.
    fitting_rows: usize,
}

/// Whether the action's column has the name that is looked for first, and how many fields of an event the row gives.
type Rank = (bool, usize);

/// Rows of one width. The first of the commonest width is likely the header, whatever its columns are called.
struct Shape {
    delimiter: u8,
    first: Vec<String>,
    rows: usize,
}

impl Shape {
    /// A title that a spreadsheet has padded to the table's width starts no shape.
    fn is_of(&self, row: &Header) -> bool {
        let is_title = self.first.iter().skip(1).all(String::is_empty);
        self.delimiter == row.delimiter && self.first.len() == row.names.len() && !is_title
    }

    fn likelihood(&self) -> (usize, usize) {
        (self.rows, self.first.iter().filter(|name| !name.is_empty()).count())
    }
}

impl Header {
    /// The first such row, unless a later one ranks higher before the rows between them have confirmed it.
    pub fn find(head: &[u8], charset: Charset, options: &Options) -> Result<Self, Error> {
        let delimiters = options.delimiter.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref);
        let (mut best, mut shapes) = (None::<Self>, Vec::<Shape>::new());
        for start in line_starts(head).take(HEAD_ROWS) {
            let read = |delimiter: &u8| Self::read(head, start, *delimiter, charset, options);
            let readings: Vec<_> = delimiters.iter().rev().filter_map(read).collect();
            let fits = best.as_ref().is_some_and(|best| readings.iter().any(|row| best.is_fitted_by(row)));
            for row in &readings {
                match shapes.iter_mut().find(|shape| shape.is_of(row)) {
                    Some(shape) => shape.rows += 1,
                    None => shapes.push(Shape { delimiter: row.delimiter, first: row.names.clone(), rows: 1 }),
                }
            }
            let rival = readings.into_iter().filter(|row| row.rank.1 > 0).max_by_key(|row| row.names.len());
            match (&mut best, rival) {
                (None, rival) => best = rival,
                (Some(old), Some(new)) if new.rank > old.rank || (new.rank.1 > old.rank.1 && !fits) => {
                    // What lies between them may be data, and is not dropped on a guess.
                    if old.fitting_rows > 0 && new.width() <= old.width() {
                        return Err(old.or(&new));
                    }
                    *old = new;
                }
                (Some(old), _) => old.fitting_rows += usize::from(fits),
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
            let likeliest = shapes.iter().rev().max_by_key(|shape| shape.likelihood());
            let columns = likeliest.map(|shape| quoted(&shape.first)).unwrap_or_default();
            Error::Format(format!("the file is not JSON, and {advice} (the columns seem to be: {columns})"))
        })
    }

    fn read(head: &[u8], start: usize, delimiter: u8, mut charset: Charset, options: &Options) -> Option<Self> {
        let Scan::Row(cells, length) = scan(&head[start..], delimiter, true) else { return None };
        let name = |cell: &Vec<u8>| Some(charset.decode(cell, &mut Vec::new()).ok()?.trim().to_owned());
        let names = cells.iter().map(name).collect::<Option<Vec<_>>>()?;
        let rank = options.mapping.rank_of(&names).unwrap_or_default();
        Some(Self { start, length, delimiter, names, rank, fitting_rows: 0 })
    }

    /// Without the empty cells that a spreadsheet pads a row with.
    fn width(&self) -> usize {
        self.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1)
    }

    fn is_fitted_by(&self, row: &Self) -> bool {
        row.delimiter == self.delimiter && row.width() > 0 && row.names.len() >= self.width()
    }

    fn is_confirmed(&self) -> bool {
        self.fitting_rows >= if self.rank.1 > 1 { 1 } else { ROWS_THAT_CONFIRM }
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
