//! Writing a tree as a tar archive that holds all that V6 stores.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;

use tar::{Builder, EntryType, Header};

use crate::base::{BLOCK_SIZE, Result, ZERO_BLOCK, is_zero};
use crate::files::Kind;
use crate::tree::data::StreamBudget;
use crate::tree::{Attributes, Body, Data, Tree, Visit};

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
    pub fn is_stored(&self, number: u32, block: &[u8]) -> bool {
        let hole = self.holes.get(self.holes.partition_point(|hole| hole.end <= number));
        !(hole.is_some_and(|hole| hole.contains(&number)) && is_zero(block))
    }
}

impl Tree {
    /// Writes a GNU tar archive, from which [`from_tar`](Self::from_tar) gets the same tree back:
    /// owners, modes, both times, hard links, devices, holes, and names as bytes. Symbolic links
    /// and FIFOs go in too; what tar has no type for, such as a socket, is left out.
    pub fn write_tar(&self, mut out: impl Write) -> Result<()> {
        self.write_tar_to(&mut out)
    }

    fn write_tar_to(&self, out: &mut dyn Write) -> Result<()> {
        StreamBudget::default().spend(self.size())?;
        let (mut archive, mut first_names) = (Builder::new(out), HashMap::new());
        // A directory that only holds others has nothing to say.
        for visit in self
            .visit()
            .filter(|it| !it.node.is_directory() || it.node.attributes != Attributes::default())
        {
            if entry_type(&visit.node.body).is_none() {
                continue;
            }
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
    let holes = visit.node.data().map(Data::holes).unwrap_or_default();
    // A symbolic link may need the one pax header for its target.
    let has_extras =
        (!holes.is_empty() || it.atime != it.mtime) && visit.node.body.link_target().is_none();
    if let Some(atime) = it.atime.filter(|_| has_extras) {
        let (atime, comment) = (atime.to_string(), Extras { holes }.comment());
        archive.append_pax_extensions([
            ("atime", atime.as_bytes()),
            ("comment", comment.as_bytes()),
        ])?;
    }
    let body = &visit.node.body;
    header.set_entry_type(entry_type(body).unwrap_or(EntryType::Regular));
    header.set_size(visit.node.data().and_then(Data::len).unwrap_or(0));
    if let Some(target) = body.link_target() {
        return append_symlink(archive, header, name, target);
    }
    if let Body::Device { numbers, .. } = body {
        let (major, minor) = numbers.unwrap_or_default();
        header.set_device_major(major as u32)?;
        header.set_device_minor(minor as u32)?;
    }
    archive.append_data(&mut header, name, io::empty())?;
    // The bytes are streamed after the header, as a file may have gigabytes.
    if let Some(data) = visit.node.data() {
        let len = data.len().unwrap_or(0);
        data.write_to(archive.get_mut())?;
        let padding = len.next_multiple_of(BLOCK_SIZE as u64) - len;
        archive.get_mut().write_all(&ZERO_BLOCK[..padding as usize])?;
    }
    Ok(())
}

/// The target goes in byte for byte, where the tar crate would tidy it up.
fn append_symlink(
    archive: &mut Builder<impl Write>,
    mut header: Header,
    name: &OsStr,
    target: &[u8],
) -> Result<()> {
    if header.set_link_name_literal(target).is_err() {
        archive.append_pax_extensions([("linkpath", target)])?;
        header.set_link_name_literal(&target[..target.len().min(100)])?;
    }
    Ok(archive.append_data(&mut header, name, io::empty())?)
}

/// It is absent for what an archive cannot hold.
fn entry_type(body: &Body) -> Option<EntryType> {
    Some(match body.kind() {
        Kind::File => EntryType::Regular,
        Kind::Directory => EntryType::Directory,
        Kind::CharDevice => EntryType::Char,
        Kind::BlockDevice => EntryType::Block,
        Kind::Fifo => EntryType::Fifo,
        Kind::Symlink if body.link_target().is_some() => EntryType::Symlink,
        _ => return None,
    })
}
