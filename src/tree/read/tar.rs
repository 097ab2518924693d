//! Tar archives, plain or gzipped, as GNU tar, bsdtar, `git archive` and V7's tar write them.

use std::collections::HashMap;
use std::io::{self, Read};

use tar::EntryType;

use crate::archive::tar::{Member, SparseMap, TarStream, pax_time, pax_value};
use crate::base::limits::MAX_FILE_SIZE;
use crate::base::{Context, Result, escape, invalid, is_zero};
use crate::engine::Gaps;
use crate::files::{Kind, components};
use crate::format::{Dialect, FileType, PERMISSIONS};
use crate::text::number;
use crate::tree::data::StreamBudget;
use crate::tree::write::tar::Extras;
use crate::tree::{Attributes, Body, Clash, Data, NodeId, Tree};

impl Tree {
    /// A tar archive, plain or gzipped. A member that climbs out with `..` is an error.
    pub fn from_tar(reader: impl Read) -> Result<Self> {
        Self::from_tar_for(Dialect::V6, reader)
    }

    /// Like [`from_tar`](Self::from_tar), but it keeps files up to the size that this dialect holds.
    pub fn from_tar_for(dialect: Dialect, mut reader: impl Read) -> Result<Self> {
        Self::read_tar(dialect, &mut reader)
    }

    fn read_tar(dialect: Dialect, reader: &mut dyn Read) -> Result<Self> {
        let mut archive = TarStream::new(reader)?;
        let mut members = Members::default();
        members.tree.set_dialect(dialect);
        while let Some(member) = archive.next()? {
            members.add(member, &mut archive)?;
        }
        let mut tree = members.finish()?;
        // Old tars pad with stale copies of earlier headers, and those are no loss.
        if let Some(path) = archive.finish()?.iter().find(|path| tree.find(path).is_none()) {
            let why = "follows the end of the archive, so it and all after it are left out";
            tree.warn(invalid(why).in_image("", path));
        }
        Ok(tree)
    }
}

#[derive(Default)]
struct Members {
    tree: Tree,
    /// Hard links to members that have not come yet, by their own plain paths.
    early_links: HashMap<Vec<u8>, Vec<u8>>,
    budget: StreamBudget,
}

/// A path in one spelling, without `.` or needless slashes.
fn plain(path: &[u8]) -> Vec<u8> {
    components(path).collect::<Vec<_>>().join(&b'/')
}

impl Members {
    fn add(&mut self, mut member: Member, archive: &mut TarStream<'_>) -> Result<()> {
        let path = member.path.clone();
        if path.contains(&0) {
            return Err(invalid("has a NUL in its name")).at_name(&path);
        }
        if let Some(id) = self.node_of(&mut member, archive).at_name(&path)? {
            self.early_links.remove(&plain(&path));
            self.tree.place(&path, id, Clash::LaterWins)?;
        }
        Ok(())
    }

    /// It is absent for a link to a member that is yet to come.
    fn node_of(
        &mut self,
        member: &mut Member,
        archive: &mut TarStream<'_>,
    ) -> Result<Option<NodeId>> {
        let sparse = member.sparse.take();
        let Member { header, path, pax, .. } = &*member;
        let device = |kind| -> Result<Body> {
            Ok(Body::device(
                kind,
                header.device_major()?.unwrap_or(0),
                header.device_minor()?.unwrap_or(0),
            ))
        };
        let extras = pax_value(pax, "comment").and_then(Extras::parse);
        let body = match header.entry_type() {
            EntryType::Link => return self.link(path, &member.link),
            EntryType::Directory => Body::directory(),
            EntryType::Regular if path.ends_with(b"/") => Body::directory(),
            EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse => {
                Body::File(self.data(archive, member.size, sparse, extras.as_ref())?)
            }
            EntryType::Char => device(FileType::CharDevice)?,
            EntryType::Block => device(FileType::BlockDevice)?,
            EntryType::Symlink => {
                self.tree.names.spend(member.link.len())?;
                Body::symlink(&member.link[..])
            }
            EntryType::Fifo => Body::bare(Kind::Fifo),
            other => match other.as_byte() {
                // GNU tar's directory in an incremental dump.
                b'D' => Body::directory(),
                flag => {
                    return Err(invalid(format!(
                        "has the unknown member type '{}'",
                        escape([flag])
                    )));
                }
            },
        };
        let id = |key, stored: io::Result<u64>| {
            pax_value(pax, key).map_or_else(|| Ok(stored?), |it| number(it, 10, u64::MAX, key))
        };
        let attributes = Attributes {
            mode: Some(header.mode()? as u16 & PERMISSIONS),
            uid: Some(id("uid", header.uid())?),
            gid: Some(id("gid", header.gid())?),
            atime: pax_time(pax, "atime")?.filter(|_| extras.is_some()),
            // GNU tar writes a time before 1970 in two's complement.
            mtime: Some(
                pax_time(pax, "mtime")?.map_or_else(|| header.mtime().map(|it| it as i64), Ok)?,
            ),
            ..Attributes::default()
        };
        Ok(Some(self.tree.push(body, attributes)))
    }

    fn link(&mut self, path: &[u8], target: &[u8]) -> Result<Option<NodeId>> {
        match self.tree.find(target) {
            Some(id) if self.tree[id].is_directory() => {
                Err(invalid("is a hard link to a directory"))
            }
            Some(id) => Ok(Some(id)),
            None => {
                self.tree.names.spend(path.len().max(target.len()))?;
                self.early_links.insert(plain(path), target.to_vec());
                Ok(None)
            }
        }
    }

    fn data(
        &mut self,
        entry: &mut TarStream<'_>,
        size: u64,
        sparse: Option<SparseMap>,
        extras: Option<&Extras>,
    ) -> Result<Data> {
        let len = sparse.as_ref().map_or(size, |map| map.len);
        if len > MAX_FILE_SIZE.max(self.tree.format.largest_file).into() {
            return Ok(Data::Described { len: Some(len), sha256: None });
        }
        let bytes: Box<dyn Read> = match sparse {
            Some(map) => Box::new(self.budget.spend(len).and_then(|()| map.expanded(entry))?),
            None => Box::new(entry.take(len)),
        };
        // Only our own archives ask for holes. Otherwise tar's -S would change the image.
        let data = match extras {
            Some(extras) => self.tree.keep(bytes, Gaps::Holes, |nth, it| extras.is_stored(nth, it)),
            None => self.tree.keep(bytes, Gaps::Filled, |_, block| !is_zero(block)),
        }?;
        if data.len() != Some(len) {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        Ok(data)
    }

    fn finish(mut self) -> Result<Tree> {
        let mut links: Vec<_> = self.early_links.into_iter().collect();
        links.sort();
        for (path, target) in links {
            let id = self.tree.find(&target).filter(|&id| !self.tree[id].is_directory());
            let missing = || {
                invalid(format!("is a hard link to {}, which the archive lacks", escape(&target)))
            };
            self.tree.place(&path, id.ok_or_else(missing).at_name(&path)?, Clash::LaterWins)?;
        }
        Ok(self.tree)
    }
}
