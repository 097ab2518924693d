//! Device tables as genext2fs reads them:
//! `name type mode uid gid major minor start inc count`. Buildroot's additions are read too.

use std::io::Read;

use crate::base::limits::MAX_INODES;
use crate::base::{Context, ErrorKind, Result, escape, invalid};
use crate::engine::Gaps;
use crate::format::{FileType, PERMISSIONS};
use crate::text::{Accounts, Text, fields, number};
use crate::tree::{Attributes, Body, Clash, Data, Tree};

impl Tree {
    /// Adds the nodes of a device table, which errors will call `name`, and gives paths that
    /// exist its modes and owners.
    /// Owners may be names from the tree's own [accounts](Self::accounts).
    pub fn apply_device_table(&mut self, name: &str, reader: impl Read) -> Result<()> {
        let text = Text::read(name, reader)?;
        let accounts = self.accounts();
        for (line, bytes) in text.lines() {
            let fields = fields_before_comment(bytes);
            if !fields.is_empty() {
                let warning = self
                    .apply_row(&fields, &accounts)
                    .map_err(|error| error.at(text.place(line)))?;
                if let Some(why) = warning {
                    self.warn(text.error(line, why));
                }
            }
        }
        Ok(())
    }

    /// Returns a warning, if the row may not do what its writer meant.
    fn apply_row(&mut self, fields: &[&[u8]], accounts: &Accounts) -> Result<Option<String>> {
        if fields[0].starts_with(b"|xattr") {
            return Err(invalid("V6 has no extended attributes"));
        }
        let (&[path, letter, mode, ref rest @ ..], 3..=10) = (fields, fields.len()) else {
            let expected = "name type mode uid gid major minor start inc count";
            return Err(invalid(format!(
                "has {} fields, and not the 10 of '{expected}'",
                fields.len()
            )));
        };
        let (ids, rest) = rest.split_at(rest.len().min(2));
        let attributes = attributes_of(mode, ids, accounts, self.format.largest_id)?;
        let kind = match letter {
            b"F" if self.find(path).is_none() => return Ok(None),
            b"r" => return self.apply_below(path, attributes).map(|()| None),
            b"f" | b"F" => FileType::File,
            b"d" => FileType::Directory,
            b"c" => FileType::CharDevice,
            b"b" => FileType::BlockDevice,
            _ => {
                return Err(invalid(format!(
                    "type '{}' is not f, d, c or b; V6 has no others",
                    escape(letter)
                )));
            }
        };
        let most = u64::from(MAX_INODES);
        let columns =
            [("major", 255), ("minor", 255), ("start", most), ("inc", 255), ("count", most)];
        let mut numbers = [None; 5];
        for ((&field, (what, max)), slot) in rest.iter().zip(columns).zip(&mut numbers) {
            if field != b"-" {
                *slot = Some(number(field, 10, max, what)?);
            }
        }
        match numbers {
            [None, ..] | [_, None, ..] if kind.is_device() => {
                Err(invalid("a device needs a major and a minor number"))
            }
            // As in genext2fs, `count` is where the range ends, and not how long it is.
            [Some(major), Some(minor), Some(start), Some(step), Some(end @ 1..)] => {
                for index in start..end {
                    let path = [path, index.to_string().as_bytes()].concat();
                    let minor = (minor + index * step)
                        .checked_sub(start)
                        .filter(|&it| it <= 255 || !kind.is_device());
                    let outside = || {
                        invalid(format!(
                            "the minor number of {} is not from 0 to 255",
                            escape(&path)
                        ))
                    };
                    self.apply_node(&path, kind, attributes, (major, minor.ok_or_else(outside)?))?;
                }
                Ok(range_warning(start, end))
            }
            [major, minor, .., count] => {
                let numbers = (major.unwrap_or(0), minor.unwrap_or(0));
                let is_new = self.apply_node(path, kind, attributes, numbers)?;
                if is_new && kind == FileType::File {
                    Ok(Some("names no file, so an empty one was made".into()))
                } else if count.is_some_and(|count| count > 0) {
                    Ok(Some("count is unused unless all five numbers are given".into()))
                } else {
                    Ok(None)
                }
            }
        }
    }

    /// Gives a directory and all under it these attributes.
    fn apply_below(&mut self, path: &[u8], attributes: Attributes) -> Result<()> {
        let mut waiting = vec![self.find(path).ok_or(ErrorKind::NotFound).at_name(path)?];
        while let Some(id) = waiting.pop() {
            self.names.spend(path.len())?;
            self[id].attributes = attributes.or(self[id].attributes);
            waiting.extend(self[id].children().into_iter().flat_map(|it| it.values()));
        }
        Ok(())
    }

    /// Returns whether the path is new.
    fn apply_node(
        &mut self,
        path: &[u8],
        kind: FileType,
        attributes: Attributes,
        numbers: (u64, u64),
    ) -> Result<bool> {
        let body = match kind {
            FileType::File => Body::File(Data::Kept(Default::default(), Gaps::Filled)),
            FileType::Directory => Body::directory(),
            _ => Body::device(kind, numbers.0, numbers.1),
        };
        let Some(id) = self.find(path) else {
            let id = self.push(body, attributes);
            return self.place(path, id, Clash::Refuse).map(|_| true);
        };
        self.names.spend(path.len())?;
        let node = &mut self[id];
        let wanted = body.type_name();
        if node.body.type_name() != wanted {
            let found = node.body.type_name();
            return Err(invalid(format!(
                "{} exists with the type {found}, and not {wanted}",
                escape(path)
            )));
        }
        node.attributes = attributes.or(node.attributes);
        if kind.is_device() {
            node.body = body;
        }
        Ok(false)
    }
}

/// A `#` starts a comment anywhere but inside the name.
fn fields_before_comment(line: &[u8]) -> Vec<&[u8]> {
    let line = line.trim_ascii_start();
    let name_len =
        if line.starts_with(b"#") { 0 } else { fields(line).next().map_or(0, <[u8]>::len) };
    let end = (name_len..line.len()).find(|&at| line[at] == b'#').unwrap_or(line.len());
    fields(&line[..end]).collect()
}

/// An id that is left out is 0. A mode of -1 is Buildroot's way to leave it as it is.
fn attributes_of(
    mode: &[u8],
    ids: &[&[u8]],
    accounts: &Accounts,
    largest_id: u16,
) -> Result<Attributes> {
    /// The bits of the type may be there too, as stat(2) gives them.
    const WHOLE_MODE: u64 = 0o177_777;
    let mode = (mode != b"-1").then(|| number(mode, 8, WHOLE_MODE, "mode")).transpose()?;
    let id = |at: usize| ids.get(at).copied().filter(|&it| it != b"-").unwrap_or(b"0");
    Ok(Attributes {
        mode: mode.map(|mode| mode as u16 & PERMISSIONS),
        uid: Some(accounts.uid(id(0), largest_id)?.into()),
        gid: Some(accounts.gid(id(1), largest_id)?.into()),
        ..Attributes::default()
    })
}

/// Buildroot takes `count` for the number of nodes, so the two agree only on a range from 0.
fn range_warning(start: u64, count: u64) -> Option<String> {
    let ours = match start {
        0 => return None,
        _ if start >= count => {
            "makes nothing: names run from start up to, but not including, count".into()
        }
        _ => format!("makes the nodes {start} to {}, as genext2fs does", count - 1),
    };
    Some(format!("{ours}; Buildroot would make {start} to {}", start + count - 1))
}
