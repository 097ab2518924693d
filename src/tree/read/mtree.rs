//! Manifests in mtree(5) form, with full paths or nested, as we, bsdtar and BSD mtree write them.

use crate::base::{Result, escape, invalid};
use crate::edit::ModeChange;
use crate::files::{Kind, components, join};
use crate::format::{FileType, PERMISSIONS};
use crate::text::{Text, fields, number, seconds};
use crate::tree::node::Foreign;
use crate::tree::write::mtree::BOOT_LINE;
use crate::tree::{Attributes, Body, Clash, Data, NodeId, Tree};
use std::collections::{BTreeMap, HashSet};
use std::io::Read;

/// The keywords that we compare. `other-sum` stands for any of [`OTHER_SUMS`], which earn a
/// warning, as do names of owners that come without their ids.
const USED: [&str; 13] = [
    "type",
    "mode",
    "uid",
    "gid",
    "nlink",
    "size",
    "time",
    "device",
    "link",
    "sha256",
    "other-sum",
    "uname",
    "gname",
];
/// The keywords that stand alone, with no value.
const MARKS: [&str; 3] = ["optional", "ignore", "nochange"];
/// What V6 has no counterpart of.
const UNUSED: [&str; 9] =
    ["flags", "inode", "resdevice", "contents", "content", "tags", "acl", "xattrs", "btime"];
const OTHER_SUMS: [&str; 7] = ["cksum", "md5", "rmd160", "ripemd160", "sha1", "sha384", "sha512"];

/// A continued line ends after this many words, which bounds its memory.
const MAX_WORDS: usize = 1000;

type Keywords<'a> = BTreeMap<&'static str, &'a [u8]>;

impl Tree {
    /// A manifest, which errors will call `name`. It describes files and has none of their bytes,
    /// so it is good only for [comparing](Self::compare).
    pub fn from_mtree(name: &str, reader: impl Read) -> Result<Self> {
        Self::from_mtree_text(name, &Text::read(name, reader)?)
    }

    fn from_mtree_text(name: &str, text: &Text) -> Result<Self> {
        let mut manifest = Manifest::default();
        let mut words = Vec::new();
        let mut first_line = None;
        // The empty line at the end finishes a last line that is continued.
        for (line, bytes) in text.lines().chain([(0, &b""[..])]) {
            let bytes = bytes.trim_ascii();
            let line = *first_line.get_or_insert(line);
            if let Some(value) = bytes.strip_prefix(BOOT_LINE.as_bytes()) {
                manifest.tree.boot_sum =
                    Some(sum(value).map_err(|error| error.at(text.place(line)))?);
            }
            let continued = bytes
                .strip_suffix(b"\\")
                .filter(|it| !it.ends_with(b"\\") && !it.starts_with(b"#"));
            words.extend(
                fields(continued.unwrap_or(bytes)).take_while(|word| !word.starts_with(b"#")),
            );
            if continued.is_none() || words.len() > MAX_WORDS {
                manifest.add_line(&words).map_err(|error| error.at(text.place(line)))?;
                words.clear();
                first_line = None;
            }
        }
        if manifest.has_unchecked_owners {
            manifest
                .tree
                .warn(invalid("owners are compared by uid and gid, and not by name").at(name));
        }
        if manifest.has_unchecked_sums {
            manifest.tree.warn(
                invalid("only SHA-256 sums are compared, and some files have others")
                    .at(escape(name)),
            );
        }
        Ok(manifest.tree)
    }
}

#[derive(Default)]
struct Manifest<'a> {
    tree: Tree,
    defaults: Keywords<'a>,
    /// The directory that a name without a slash is in.
    directory: Vec<u8>,
    /// The lengths of the paths above `directory`, to which each `..` goes back in turn.
    outer: Vec<usize>,
    listed: HashSet<NodeId>,
    has_unchecked_sums: bool,
    has_unchecked_owners: bool,
}

impl<'a> Manifest<'a> {
    fn add_line(&mut self, words: &[&'a [u8]]) -> Result<()> {
        match words {
            [] => {}
            [b"/set", rest @ ..] => read_keywords(rest, &mut self.defaults)?,
            [b"/unset", b"all"] => self.defaults.clear(),
            [b"/unset", rest @ ..] => {
                for word in rest {
                    if let Some(key) = keyword(word)? {
                        self.defaults.remove(key);
                    }
                }
            }
            [b".."] => self.directory.truncate(self.outer.pop().unwrap_or(0)),
            [name, rest @ ..] => {
                let mut keywords = self.defaults.clone();
                read_keywords(rest, &mut keywords)?;
                self.add_entry(name, &keywords)?;
            }
        }
        Ok(())
    }

    fn add_entry(&mut self, spelled: &[u8], keywords: &Keywords<'_>) -> Result<()> {
        let name = unescape(spelled)?;
        let is_nested = !spelled.contains(&b'/');
        let path = if is_nested { join(&self.directory, &name) } else { name };
        let get = |key, radix, max| {
            keywords.get(key).map(|value| number(value, radix, max, key)).transpose()
        };
        let attributes = Attributes {
            mode: keywords.get("mode").map(|value| mode(value)).transpose()?,
            uid: get("uid", 10, u64::MAX)?,
            gid: get("gid", 10, u64::MAX)?,
            mtime: keywords.get("time").map(|value| seconds(value, "time")).transpose()?,
            // 0 means that the count is not given. `None` would have it worked out from the
            // names, and a manifest does not say which of those are one file.
            links: Some(get("nlink", 10, u64::MAX)?.unwrap_or(0)),
            is_optional: keywords.contains_key("optional"),
            ignores_entries: keywords.contains_key("ignore"),
            only_exists: keywords.contains_key("nochange"),
            ..Attributes::default()
        };
        self.has_unchecked_owners |= attributes.uid.is_none() && keywords.contains_key("uname")
            || attributes.gid.is_none() && keywords.contains_key("gname");
        let device = |kind| -> Result<Body> {
            Ok(Body::Device {
                kind,
                numbers: keywords.get("device").map(|it| device_numbers(it)).transpose()?,
            })
        };
        let body = match keywords.get("type").copied() {
            Some(b"dir") => Body::directory(),
            Some(b"file") => {
                let sha256 = keywords.get("sha256").map(|value| sum(value)).transpose()?;
                self.has_unchecked_sums |= sha256.is_none() && keywords.contains_key("other-sum");
                Body::File(Data::Described { len: get("size", 10, u64::MAX)?, sha256 })
            }
            Some(b"char") => device(FileType::CharDevice)?,
            Some(b"block") => device(FileType::BlockDevice)?,
            Some(b"link") => {
                let target = keywords.get("link").map(|it| unescape(it)).transpose()?;
                Body::Foreign(Foreign::Symlink(target.map(Into::into)))
            }
            Some(b"fifo") => Body::bare(Kind::Fifo),
            Some(b"socket") => Body::bare(Kind::Socket),
            Some(b"mpx-char") => Body::bare(Kind::MpxChar),
            Some(b"mpx-block") => Body::bare(Kind::MpxBlock),
            Some(other) => return Err(invalid(format!("type '{}' is unknown", escape(other)))),
            None if components(&path).next().is_none() => Body::directory(),
            None => return Err(invalid(format!("'{}' has no type", escape(spelled)))),
        };
        let id = self.tree.push(body, attributes);
        let id = self.tree.place(&path, id, Clash::Refuse)?;
        if !self.listed.insert(id) {
            return Err(invalid(format!("'{}' is listed twice", escape(spelled))));
        }
        if is_nested && self.tree[id].is_directory() {
            self.outer.push(self.directory.len());
            self.directory = path;
        }
        Ok(())
    }
}

/// Our name for a keyword, unless we have no use for it.
fn keyword(word: &[u8]) -> Result<Option<&'static str>> {
    let key = word.strip_suffix(b"digest").unwrap_or(word);
    let among = |keys: &[&'static str]| keys.iter().copied().find(|it| it.as_bytes() == key);
    match (among(&USED).or(among(&MARKS)), among(&OTHER_SUMS), among(&UNUSED)) {
        (None, None, None) => Err(invalid(format!("keyword '{}' is unknown", escape(word)))),
        (used, other_sum, _) => Ok(used.or(other_sum.map(|_| "other-sum"))),
    }
}

fn read_keywords<'a>(words: &[&'a [u8]], keywords: &mut Keywords<'a>) -> Result<()> {
    for word in words {
        if let Some(mark) = MARKS.into_iter().find(|mark| mark.as_bytes() == *word) {
            keywords.insert(mark, b"");
            continue;
        }
        let equals = word.iter().position(|&byte| byte == b'=');
        let equals =
            equals.ok_or_else(|| invalid(format!("'{}' is not keyword=value", escape(word))))?;
        if let Some(key) = keyword(&word[..equals])? {
            keywords.insert(key, &word[equals + 1..]);
        }
    }
    Ok(())
}

/// In octal, or symbolic.
fn mode(value: &[u8]) -> Result<u16> {
    match value {
        [b'0'..=b'9', ..] => Ok(number(value, 8, PERMISSIONS.into(), "mode")? as u16),
        _ => Ok(String::from_utf8_lossy(value).parse::<ModeChange>()?.apply(0, false)),
    }
}

fn sum(value: &[u8]) -> Result<String> {
    match value.len() == 64 && value.iter().all(u8::is_ascii_hexdigit) {
        true => Ok(String::from_utf8_lossy(value).to_ascii_lowercase()),
        false => Err(invalid(format!("SHA-256 sum '{}' is not 64 hex digits", escape(value)))),
    }
}

fn device_numbers(value: &[u8]) -> Result<(u64, u64)> {
    match value.split(|&byte| byte == b',').collect::<Vec<_>>()[..] {
        [_format, major, minor] => Ok((c_number(major, "major")?, c_number(minor, "minor")?)),
        // Linux and NetBSD both pack the two numbers like this.
        [packed] => {
            c_number(packed, "device").map(|it| (it >> 8 & 0xfff, it & 0xff | it >> 12 & !0xff))
        }
        _ => Err(invalid(format!(
            "device '{}' is not a number, or native,MAJOR,MINOR",
            escape(value)
        ))),
    }
}

/// A number as C spells one.
fn c_number(field: &[u8], what: &str) -> Result<u64> {
    match field {
        [b'0', b'x' | b'X', digits @ ..] => number(digits, 16, u64::MAX, what),
        [b'0', _, ..] => number(field, 8, u64::MAX, what),
        _ => number(field, 10, u64::MAX, what),
    }
}

fn unescape(spelled: &[u8]) -> Result<Vec<u8>> {
    let mut name = Vec::new();
    let mut rest = spelled;
    let bad = || invalid(format!("'{}' has a bad escape; write a byte as \\ooo", escape(spelled)));
    while let Some((&first, after)) = rest.split_first() {
        let (byte, len) = if first == b'\\' { escaped(after).ok_or_else(bad)? } else { (first, 0) };
        name.push(byte);
        rest = &after[len..];
    }
    Ok(name)
}

/// The byte that vis(3) spells like this after a backslash, and the length of the spelling.
fn escaped(text: &[u8]) -> Option<(u8, usize)> {
    const META: u8 = 0x80;
    let control = |letter: u8| if letter == b'?' { 0x7f } else { letter & 0x1f };
    match *text {
        [b'M', b'-', plain, ..] => Some((META | plain, 3)),
        [b'M', b'^', letter, ..] => Some((META | control(letter), 3)),
        [b'^', letter, ..] => Some((control(letter), 2)),
        [b'0'..=b'3', _, _, ..] => Some((number(&text[..3], 8, 255, "").ok()? as u8, 3)),
        [mark, ..] if mark.is_ascii_punctuation() => Some((mark, 1)),
        [letter, ..] => {
            let at = b"stnrabfvE".iter().position(|&known| known == letter)?;
            Some((b" \t\n\r\x07\x08\x0c\x0b\x1b"[at], 1))
        }
        [] => None,
    }
}
