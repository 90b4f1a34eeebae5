//! From whatever encoding a file was saved in to UTF-8.

use std::{
    borrow::Cow,
    io::{self, Cursor, Read},
    str::FromStr,
};

use encoding_rs::{DecoderResult, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use indelible_proof::input::Remark;

use super::gzip;
use crate::Error;

/// Enough for any signature, and for a few characters of UTF-16.
const SNIFFED_BYTES: u64 = 16;
const CHUNK_BYTES: usize = 32 * 1024;
/// Never part of UTF-8. It stands for bytes that did not decode, so that only their record is refused.
const UNDECODABLE: u8 = 0xff;
/// Western words have accents one or two at a time; Cyrillic, Greek and East Asian text is all high bytes.
const LONGEST_WESTERN_RUN: usize = 3;

const SIGNATURES: [(&[u8], &str); 7] = [
    (b"PK\x03\x04", "a zip archive or a workbook; unpack it, or save the sheet as CSV"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd; decompress it first"),
    (b"\xfd7zXZ", "compressed with xz; decompress it first"),
    (b"\x1f\x8b", "gzipped twice; decompress it first"),
    (b"\xff\xfe\0\0", "UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32; save it as UTF-8"),
];

/// An encoding, by any of its WHATWG labels.
#[derive(Clone, Copy, Debug)]
pub struct Encoding(&'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = &'static str;

    fn from_str(label: &str) -> Result<Self, Self::Err> {
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
            .map(Self)
            .ok_or("expected an encoding such as utf-8, utf-16le, windows-1252 or shift_jis")
    }
}

type Input = Box<dyn Read + Send>;

/// A byte-order mark outranks `given`. With neither, and no sign of UTF-16, the bytes pass as they are, and each
/// record is judged by the [`Charset`]. The number is how many bytes were read ahead.
pub(super) fn open(mut input: Input, given: Option<Encoding>) -> Result<(Input, Charset, u64), Error> {
    let (mut head, mut ahead) = (sniff(&mut input)?, 0);
    if head.starts_with(b"\x1f\x8b") {
        let (inflated, length) = gzip::inflate(Cursor::new(head).chain(input))?;
        (input, ahead) = (Box::new(inflated), length);
        head = sniff(&mut input)?;
    }
    if let Some((_, what)) = SIGNATURES.iter().find(|(signature, _)| head.starts_with(signature)) {
        return Err(Error::Format(format!("the file is {what}")));
    }
    let marked = encoding_rs::Encoding::for_bom(&head);
    head.drain(..marked.map_or(0, |(_, length)| length));
    let known = marked.map(|(encoding, _)| encoding).or(given.map(|given| given.0)).or_else(|| unmarked_utf16(&head));
    // A log that was rotated by truncation begins with NULs, up to where its writer went on.
    if known.is_none() && head.iter().skip_while(|byte| **byte == 0).any(|byte| *byte == 0) {
        return Err(Error::Format("the file is not text in UTF-8, UTF-16 or Windows-1252".into()));
    }
    let input: Input = Box::new(Cursor::new(head).chain(input));
    Ok(match known {
        None => (input, Charset::Unknown, ahead),
        Some(encoding) if encoding == UTF_8 => (input, Charset::Known(UTF_8), ahead),
        Some(encoding) => {
            let decoder = Some(encoding.new_decoder_without_bom_handling());
            (Box::new(Transcoder { input, decoder, decoded: Cursor::default() }), Charset::Known(encoding), ahead)
        }
    })
}

fn sniff(input: &mut Input) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    input.take(SNIFFED_BYTES).read_to_end(&mut head)?;
    Ok(head)
}

/// JSON and header rows start with ASCII, which in UTF-16 has a zero in every other byte.
fn unmarked_utf16(head: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    match head {
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}

struct Transcoder {
    input: Input,
    /// Gone once the input has ended.
    decoder: Option<encoding_rs::Decoder>,
    decoded: Cursor<Vec<u8>>,
}

impl Read for Transcoder {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.decoded.read(out)?;
            let Some(decoder) = self.decoder.as_mut().filter(|_| length == 0 && !out.is_empty()) else {
                return Ok(length);
            };
            let (mut raw, mut part, mut decoded) = ([0; CHUNK_BYTES], [0; CHUNK_BYTES], Vec::new());
            let length = self.input.read(&mut raw)?;
            let mut rest = &raw[..length];
            loop {
                let (result, read, written) = decoder.decode_to_utf8_without_replacement(rest, &mut part, length == 0);
                decoded.extend_from_slice(&part[..written]);
                rest = &rest[read..];
                match result {
                    DecoderResult::InputEmpty => break,
                    DecoderResult::OutputFull => {}
                    DecoderResult::Malformed(..) => decoded.push(UNDECODABLE),
                }
            }
            self.decoded = Cursor::new(decoded);
            if length == 0 {
                self.decoder = None;
            }
        }
    }
}

/// What is known so far of the file's encoding.
#[derive(Clone, Copy)]
pub(super) enum Charset {
    Unknown,
    Known(&'static encoding_rs::Encoding),
}

impl Charset {
    /// One record as text, with a warning if that took a guess.
    pub fn decode<'a>(&mut self, bytes: &'a [u8], warnings: &mut Vec<Remark>) -> Result<Cow<'a, str>, Remark> {
        match (str::from_utf8(bytes), *self) {
            (Ok(text), Self::Unknown) if !text.is_ascii() => {
                *self = Self::Known(UTF_8);
                Ok(text.into())
            }
            (Ok(text), _) => Ok(text.into()),
            (Err(_), Self::Known(encoding)) => {
                Err(Remark::new("", format!("the text is not valid {}, as the rest of the file is", encoding.name())))
            }
            (Err(_), Self::Unknown) if looks_western(bytes) => {
                let guess = "the text is not UTF-8, and was read as Windows-1252; --encoding names another encoding";
                warnings.push(Remark::new("", guess));
                Ok(WINDOWS_1252.decode_without_bom_handling(bytes).0)
            }
            (Err(_), Self::Unknown) => {
                Err(Remark::new("", "the text is not UTF-8, and its encoding is unclear; name it with --encoding"))
            }
        }
    }
}

fn looks_western(bytes: &[u8]) -> bool {
    let is_unassigned = |byte: &u8| matches!(byte, 0x81 | 0x8d | 0x8f | 0x90 | 0x9d);
    // Some valid UTF-8 among the invalid means damage, not another encoding.
    bytes.utf8_chunks().all(|chunk| chunk.valid().is_ascii())
        && !bytes.iter().any(is_unassigned)
        && bytes.split(u8::is_ascii).all(|run| run.len() <= LONGEST_WESTERN_RUN)
}
