//! Writing a tree as a tar archive that holds all that V6 stores.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;

use tar::{Builder, EntryType, Header};

use crate::base::{Context, ErrorKind, Result, is_zero};
use crate::index::Content;
use crate::layout::FileType;
use crate::tree::data::StreamBudget;
use crate::tree::{Attributes, Body, Tree, Visit};

const MARK: &str = "v6fs holes=";

/// What a member's pax `comment`, which every tar ignores, says to us: that its `atime` is a V6
/// one, and which of its logical blocks are holes. It reads `v6fs holes=0-2,7-7`.
pub(in crate::tree) struct Extras {
    /// In ascending order.
    holes: Vec<Range<u32>>,
}

impl Extras {
    pub fn parse(comment: &[u8]) -> Option<Self> {
        let ranges = std::str::from_utf8(comment).ok()?.strip_prefix(MARK)?.split_terminator(',');
        let parse = |range: &str| {
            let (first, last) = range.split_once('-')?;
            Some(first.parse().ok()?..last.parse::<u32>().ok()?.checked_add(1)?)
        };
        Some(Self { holes: ranges.map(parse).collect::<Option<_>>()? })
    }

    fn comment(&self) -> String {
        let ranges: Vec<_> =
            self.holes.iter().map(|hole| format!("{}-{}", hole.start, hole.end - 1)).collect();
        format!("{MARK}{}", ranges.join(","))
    }

    /// Whatever the comment says, a block with data is no hole.
    pub fn content(&self, bytes: &[u8]) -> Content {
        Content::select(bytes, |number, block| {
            let hole = self.holes.get(self.holes.partition_point(|hole| hole.end <= number));
            !(hole.is_some_and(|hole| hole.contains(&number)) && is_zero(block))
        })
    }
}

impl Tree {
    /// Writes a GNU tar archive, from which [`from_tar`](Self::from_tar) gets the same tree back:
    /// owners, modes, both times, hard links, devices, holes, and names as bytes.
    pub fn write_tar(&self, out: impl Write) -> Result<()> {
        StreamBudget::default().spend(self.size())?;
        let (mut archive, mut first_names) = (Builder::new(out), HashMap::new());
        // A directory that only holds others has nothing to say.
        for visit in self
            .visit()
            .filter(|it| !it.node.is_directory() || it.node.attributes != Attributes::default())
        {
            let mut name =
                if visit.name.is_empty() { b".".to_vec() } else { visit.path[1..].to_vec() };
            let first_name = first_names.entry(visit.id).or_insert_with(|| name.clone());
            let link = (*first_name != name).then_some(&first_name[..]);
            if visit.node.is_directory() {
                name.push(b'/');
            }
            append(&mut archive, &visit, OsStr::from_bytes(&name), link)?;
        }
        Ok(archive.into_inner()?.flush()?)
    }
}

fn append(
    archive: &mut Builder<impl Write>,
    visit: &Visit<'_>,
    name: &OsStr,
    link: Option<&[u8]>,
) -> Result<()> {
    let (it, mut header) = (visit.node.attributes, Header::new_gnu());
    let default_mode = if visit.node.is_directory() { 0o755 } else { 0o644 };
    header.set_mode(it.mode.or(it.creation_mode).unwrap_or(default_mode).into());
    header.set_uid(it.uid.unwrap_or(0));
    header.set_gid(it.gid.unwrap_or(0));
    header.set_mtime(it.mtime.unwrap_or(0).max(0) as u64);
    header.set_size(0);
    if let Some(target) = link {
        header.set_entry_type(EntryType::Link);
        return Ok(archive.append_link(&mut header, name, OsStr::from_bytes(target))?);
    }
    let holes = match visit.node.data() {
        Some(data) if data.keeps_holes() => data.load()?.gaps().collect(),
        _ => Vec::new(),
    };
    if let Some(atime) = it.atime.filter(|_| !holes.is_empty() || it.atime != it.mtime) {
        let (atime, comment) = (atime.to_string(), Extras { holes }.comment());
        archive.append_pax_extensions([
            ("atime", atime.as_bytes()),
            ("comment", comment.as_bytes()),
        ])?;
    }
    match &visit.node.body {
        Body::File(data) => {
            let bytes = data.load()?.to_vec();
            header.set_entry_type(EntryType::Regular);
            header.set_size(bytes.len() as u64);
            return Ok(archive.append_data(&mut header, name, &bytes[..])?);
        }
        Body::Directory(_) => header.set_entry_type(EntryType::Directory),
        Body::Device { kind, numbers } => {
            let (major, minor) = numbers.unwrap_or_default();
            header.set_entry_type(if *kind == FileType::BlockDevice {
                EntryType::Block
            } else {
                EntryType::Char
            });
            header.set_device_major(major as u32)?;
            header.set_device_minor(minor as u32)?;
        }
        body => {
            return Err(ErrorKind::Unsupported(format!("V6 has no {}s", body.type_name())))
                .at_name(&visit.path);
        }
    }
    Ok(archive.append_data(&mut header, name, io::empty())?)
}
