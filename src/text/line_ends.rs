//! Text as Windows saves it, which V6's programs cannot read.

use super::UTF8_MARK;

/// Formats that may look like text, but count their own bytes.
const BINARY_STARTS: [&[u8]; 7] =
    [b"%PDF-", b"!<arch>\n", b"\x65\xff", b"GIF8", b"P4\n", b"P5\n", b"P6\n"];
/// In text that is not UTF-8, at most one byte in this many is past ASCII.
const MOSTLY_ASCII: usize = 3;

/// Watches a file's bytes go by, to tell whether it is text with CRLF.
#[derive(Default)]
pub(crate) struct TextWatch {
    is_binary: bool,
    has_crlf: bool,
    last: Option<u8>,
}

/// Bell, backspace, tab, the line ends, DOS's end mark and escape all occur in text.
fn is_binary_byte(byte: u8) -> bool {
    // Without branches, so that a whole stretch is tested at once.
    (byte < 7) | ((byte > 13) & (byte < 0x1a)) | ((byte > 0x1b) & (byte < 0x20))
}

/// A piece may end in the middle of a character, which does not count against it.
fn is_in_no_alphabet(piece: &[u8]) -> bool {
    let past_ascii = piece.iter().filter(|byte| !byte.is_ascii()).count();
    past_ascii * MOSTLY_ASCII > piece.len()
        && std::str::from_utf8(piece).is_err_and(|error| error.error_len().is_some())
}

impl TextWatch {
    pub fn see(&mut self, piece: &[u8]) {
        if self.last.is_none() {
            self.is_binary |= BINARY_STARTS.iter().any(|start| piece.starts_with(start));
        }
        self.has_crlf |= self.last == Some(b'\r') && piece.starts_with(b"\n");
        self.last = piece.last().copied().or(self.last);
        let has_binary =
            |bytes: &[u8]| bytes.iter().fold(false, |any, &it| any | is_binary_byte(it));
        self.is_binary = self.is_binary || piece.chunks(256).any(has_binary);
        if !self.is_binary && !self.has_crlf && piece.contains(&b'\r') {
            self.has_crlf = piece.windows(2).any(|pair| pair == b"\r\n");
            self.is_binary = self.has_crlf && is_in_no_alphabet(piece);
        }
    }

    pub fn is_text_with_crlf(&self) -> bool {
        self.has_crlf && !self.is_binary
    }
}

/// A text file with LF for each CRLF, and without a byte-order mark. It is absent if the file is
/// not text, or needs no change.
pub(crate) fn as_unix_text(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut watch = TextWatch::default();
    watch.see(bytes);
    let needs_change = watch.has_crlf || bytes.starts_with(UTF8_MARK) && !is_in_no_alphabet(bytes);
    if watch.is_binary || !needs_change {
        return None;
    }
    let mut text = Vec::with_capacity(bytes.len());
    for line in bytes.strip_prefix(UTF8_MARK).unwrap_or(bytes).split_inclusive(|&it| it == b'\n') {
        match line.strip_suffix(b"\r\n") {
            Some(line) => text.extend(line.iter().chain(b"\n")),
            None => text.extend(line),
        }
    }
    Some(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_text_changes() {
        assert_eq!(as_unix_text(b"\xef\xbb\xbfa\r\nb\rc\r\n").unwrap(), b"a\nb\rc\n");
        assert_eq!(as_unix_text(b"caf\xe9 _\x08x\r\n").unwrap(), b"caf\xe9 _\x08x\n");
        let untouched: [&[u8]; 6] = [
            b"a\nb\n",
            b"a\r\n\0",
            b"\x07\x01\r\n",
            b"%PDF-1.4\r\n",
            b"P5\n2 1\n255\n\r\n",
            b"\xff\xfe\x90\r\n",
        ];
        assert_eq!(untouched.map(as_unix_text), [const { None }; 6]);
    }

    #[test]
    fn a_line_end_may_lie_across_two_pieces() {
        let mut watch = TextWatch::default();
        watch.see(b"a\r");
        assert!(!watch.is_text_with_crlf());
        watch.see(b"\nb");
        assert!(watch.is_text_with_crlf());
        watch.see(b"\0");
        assert!(!watch.is_text_with_crlf());
    }
}
