//! Device tables as genext2fs reads them:
//! `name type mode uid gid major minor start inc count`.

use std::io::Read;

use crate::base::limits::MAX_INODES;
use crate::base::{Result, escape, invalid};
use crate::index::{Content, Gaps};
use crate::layout::{FileType, PERMISSIONS};
use crate::text::{Text, fields, number};
use crate::tree::{Attributes, Body, Clash, Data, Tree};

impl Tree {
    /// Adds the nodes of a device table, which errors will call `name`, and gives paths that
    /// exist its modes and owners.
    pub fn apply_device_table(&mut self, name: &str, reader: impl Read) -> Result<()> {
        let text = Text::read(name, reader)?;
        for (line, bytes) in text.lines() {
            let fields: Vec<_> =
                fields(bytes).take_while(|field| !field.starts_with(b"#")).collect();
            if !fields.is_empty() {
                let warning =
                    self.apply_row(&fields).map_err(|error| error.at(text.place(line)))?;
                if let Some(why) = warning {
                    self.warn(text.error(line, why));
                }
            }
        }
        Ok(())
    }

    /// Returns a warning, if the row may not do what its writer meant.
    fn apply_row(&mut self, fields: &[&[u8]]) -> Result<Option<&'static str>> {
        let (&[path, kind, mode, uid, gid, ref rest @ ..], 5 | 7 | 10) = (fields, fields.len())
        else {
            let expected = "name type mode uid gid major minor start inc count";
            return Err(invalid(format!(
                "has {} fields, and not the 10 of '{expected}'",
                fields.len()
            )));
        };
        let kind = match kind {
            b"f" => FileType::File,
            b"d" => FileType::Directory,
            b"c" => FileType::CharDevice,
            b"b" => FileType::BlockDevice,
            _ => {
                return Err(invalid(format!(
                    "type '{}' is not f, d, c or b; V6 has no others",
                    escape(kind)
                )));
            }
        };
        let attributes = Attributes {
            mode: Some(number(mode, 8, PERMISSIONS.into(), "mode")? as u16),
            uid: Some(number(uid, 10, 255, "uid")?),
            gid: Some(number(gid, 10, 255, "gid")?),
            ..Attributes::default()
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
                if start >= end {
                    return Ok(Some(
                        "makes nothing: names run from start up to, but not including, count",
                    ));
                }
                Ok(None)
            }
            [major, minor, .., count] => {
                let numbers = (major.unwrap_or(0), minor.unwrap_or(0));
                let is_new = self.apply_node(path, kind, attributes, numbers)?;
                if is_new && kind == FileType::File {
                    Ok(Some("names no file, so an empty one was made"))
                } else if count.is_some_and(|count| count > 0) {
                    Ok(Some("count is unused unless all five numbers are given"))
                } else {
                    Ok(None)
                }
            }
        }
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
            FileType::File => Body::File(Data::Held(Content::default(), Gaps::Filled)),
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
