//! Where a piece of JSON ends, told without parsing it.

/// Finds the end of a record that may be broken: where its brackets close, or else before the next line that opens an
/// object and is indented no further. So one cut line of NDJSON costs only itself.
pub(super) struct Extent {
    indent: usize,
    in_array: bool,
    depth: usize,
    in_string: bool,
    escaped: bool,
    /// While only blanks have followed a line break: how many.
    pub next_indent: Option<usize>,
    /// In a wrapper's member, whose lists may have an object on each line: the last byte that was not blank.
    last_mark: Option<u8>,
}

impl Extent {
    pub fn new(indent: usize, in_array: bool) -> Self {
        Self { indent, in_array, depth: 0, in_string: false, escaped: false, next_indent: None, last_mark: None }
    }

    /// Of the value of a wrapper's member.
    pub fn of_member() -> Self {
        Self { last_mark: Some(b':'), ..Self::new(0, true) }
    }

    pub fn find_end(&mut self, bytes: &[u8]) -> Option<usize> {
        let mut at = 0;
        while at < bytes.len() {
            if self.in_string && !self.escaped {
                at += memchr::memchr3(b'"', b'\\', b'\n', &bytes[at..])?;
            }
            let byte = bytes[at];
            match (byte, self.next_indent) {
                (b'\n', _) => (self.in_string, self.escaped, self.next_indent) = (false, false, Some(0)),
                (b' ' | b'\t', Some(blanks)) => self.next_indent = Some(blanks + 1),
                (b'{', Some(blanks))
                    if blanks <= self.indent && !matches!(self.last_mark, Some(b'[' | b',' | b':')) =>
                {
                    return Some(at);
                }
                _ => {
                    self.next_indent = None;
                    self.last_mark = self.last_mark.map(|last| if byte.is_ascii_whitespace() { last } else { byte });
                    if let Some(included) = self.step(byte) {
                        return Some(at + included);
                    }
                }
            }
            at += 1;
        }
        None
    }

    /// If the record ends at this byte: 1 if the byte is its last, 0 if it is past it.
    fn step(&mut self, byte: u8) -> Option<usize> {
        match byte {
            _ if self.escaped => self.escaped = false,
            b'\\' if self.in_string => self.escaped = true,
            b'"' => self.in_string = !self.in_string,
            b'{' | b'[' => self.depth += 1,
            b',' | b']' | b'}' if self.depth == 0 && self.in_array => return Some(0),
            b'}' | b']' if self.depth <= 1 => return Some(1),
            b'}' | b']' => self.depth -= 1,
            _ => {}
        }
        None
    }
}
