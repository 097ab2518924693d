//! Turning untrusted bytes into text that is safe to show.

use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Shows a name or path as text that is safe on a terminal and loses nothing.
///
/// Printable UTF-8 stays as it is. Every other byte, and the backslash, becomes `\ooo`.
///
/// ```
/// assert_eq!(v6fs::escape(b"caf\xc3\xa9\x08\xe9"), r"café\010\351");
/// ```
pub fn escape(bytes: impl AsRef<[u8]>) -> String {
    escape_unless(bytes.as_ref(), is_safe)
}

/// Shows a file's text safely. It is like [`escape`], but keeps newlines, tabs and backslashes.
pub fn escape_text(bytes: impl AsRef<[u8]>) -> String {
    escape_unless(bytes.as_ref(), |character| is_safe(character) || "\n\t\\".contains(character))
}

fn escape_unless(bytes: &[u8], is_safe: impl Fn(char) -> bool) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            if is_safe(character) {
                text.push(character);
            } else {
                octal_escape(character.encode_utf8(&mut [0; 4]).as_bytes(), &mut text);
            }
        }
        octal_escape(chunk.invalid(), &mut text);
    }
    text
}

fn is_safe(character: char) -> bool {
    let steers_layout = matches!(character,
        '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let is_unassigned = matches!(character, '\u{fffe}' | '\u{ffff}');
    !(character.is_control() || character == '\\' || steers_layout || is_unassigned)
}

/// Appends each byte as `\ooo`.
pub(crate) fn octal_escape(bytes: &[u8], text: &mut String) {
    for byte in bytes {
        let _ = write!(text, "\\{byte:03o}");
    }
}

pub(crate) fn escape_path(path: &Path) -> String {
    escape(path.as_os_str().as_bytes())
}
