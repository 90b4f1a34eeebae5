//! Checks that text is exactly RFC 8785, in one pass and without copying it.

use std::cmp::Ordering;

use super::{canonical::key_order, plain_run};

/// Above the input limit, since the service nests what it moves to `extra` or derives into `diff`.
const MAX_DEPTH: usize = 100;

/// One member of a canonical object, as written.
#[derive(Clone, Copy, Debug)]
pub struct Member<'a> {
    /// Without its quotes; escapes are not undone.
    pub key: &'a str,
    /// `"key":value`
    pub text: &'a str,
}

impl<'a> Member<'a> {
    pub fn value(&self) -> &'a str {
        &self.text[self.key.len() + 3..]
    }

    /// A string value without its quotes; escapes are not undone.
    pub fn unquoted(&self) -> Option<&'a str> {
        self.value().strip_prefix('"')?.strip_suffix('"')
    }
}

/// The members of `text`, or `None` unless it is the canonical form of an object.
pub fn members(text: &str) -> Option<Vec<Member<'_>>> {
    let mut scanner = Scanner { text, at: 0 };
    let mut members = Vec::with_capacity(24);
    scanner.object(1, Some(&mut members))?;
    (scanner.at == text.len()).then_some(members)
}

struct Scanner<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Scanner<'a> {
    #[inline]
    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    #[inline]
    fn take(&mut self, byte: u8) -> bool {
        let found = self.text.as_bytes().get(self.at) == Some(&byte);
        self.at += usize::from(found);
        found
    }

    #[inline]
    fn expect(&mut self, byte: u8) -> Option<()> {
        self.take(byte).then_some(())
    }

    #[inline(always)]
    fn value(&mut self, depth: usize) -> Option<()> {
        match self.rest().first()? {
            b'"' => self.string().map(drop),
            b'{' => self.object(depth + 1, None),
            b'[' => self.array(depth + 1),
            b'-' | b'0'..=b'9' => self.number(),
            _ => {
                let word =
                    ["true", "false", "null"].into_iter().find(|word| self.rest().starts_with(word.as_bytes()))?;
                self.at += word.len();
                Some(())
            }
        }
    }

    fn object(&mut self, depth: usize, mut members: Option<&mut Vec<Member<'a>>>) -> Option<()> {
        (depth <= MAX_DEPTH && self.take(b'{')).then_some(())?;
        if self.take(b'}') {
            return Some(());
        }
        let mut previous = None;
        loop {
            let start = self.at;
            let escaped = self.string()?;
            let key = Key { quoted: self.text.get(start..self.at)?, escaped };
            if let Some(previous) = previous.replace(key) {
                previous.order(key)?.is_lt().then_some(())?;
            }
            self.expect(b':')?;
            self.value(depth)?;
            if let Some(members) = &mut members {
                members.push(Member { key: key.inner(), text: self.text.get(start..self.at)? });
            }
            if !self.take(b',') {
                return self.expect(b'}');
            }
        }
    }

    fn array(&mut self, depth: usize) -> Option<()> {
        (depth <= MAX_DEPTH && self.take(b'[')).then_some(())?;
        if self.take(b']') {
            return Some(());
        }
        loop {
            self.value(depth)?;
            if !self.take(b',') {
                return self.expect(b']');
            }
        }
    }

    /// Says whether the string has an escape.
    #[inline(always)]
    fn string(&mut self) -> Option<bool> {
        self.expect(b'"')?;
        let mut escaped = false;
        loop {
            self.at += plain_run(self.rest());
            if self.take(b'"') {
                return Some(escaped);
            }
            escaped = true;
            self.at += match self.rest() {
                [b'\\', b'"' | b'\\' | b'b' | b't' | b'n' | b'f' | b'r', ..] => 2,
                // Only controls without a short form are written as \u00xx.
                [b'\\', b'u', b'0', b'0', b'0', b'0'..=b'7' | b'b' | b'e' | b'f', ..]
                | [b'\\', b'u', b'0', b'0', b'1', b'0'..=b'9' | b'a'..=b'f', ..] => 6,
                _ => return None,
            };
        }
    }

    fn number(&mut self) -> Option<()> {
        let in_number = |byte: &&u8| matches!(byte, b'0'..=b'9' | b'-' | b'+' | b'.' | b'e');
        let end = self.at + self.rest().iter().take_while(in_number).count();
        let literal = self.text.get(self.at..end)?;
        self.at = end;
        let is_small_integer =
            literal.len() <= 15 && !literal.starts_with('0') && literal.bytes().all(|byte| byte.is_ascii_digit());
        (is_small_integer || ryu_js::Buffer::new().format(literal.parse::<f64>().ok()?) == literal).then_some(())
    }
}

#[derive(Clone, Copy)]
struct Key<'a> {
    quoted: &'a str,
    escaped: bool,
}

impl<'a> Key<'a> {
    fn inner(self) -> &'a str {
        &self.quoted[1..self.quoted.len() - 1]
    }

    fn order(self, other: Self) -> Option<Ordering> {
        if self.escaped || other.escaped {
            let unescaped = |key: Self| serde_json::from_str::<String>(key.quoted).ok();
            return Some(key_order(&unescaped(self)?, &unescaped(other)?));
        }
        let (left, right) = (self.inner(), other.inner());
        Some(match left.bytes().zip(right.bytes()).find(|(a, b)| a != b) {
            None => left.len().cmp(&right.len()),
            // UTF-8 and UTF-16 order differ only between characters from U+E000 up.
            Some((a, b)) if a.min(b) < 0xee => a.cmp(&b),
            Some(_) => key_order(left, right),
        })
    }
}
