//! Tar archives, plain or gzipped, as GNU tar, bsdtar and `git archive` write them.

use std::cell::Cell;
use std::collections::HashMap;
use std::io::{self, BufReader, Read};

use tar::{Archive, Entry, EntryType};

use super::tar_pax::{Pax, pax_time, pax_value};
use super::tar_sparse::SparseMap;
use crate::base::limits::{MAX_FILE_SIZE, MAX_STREAMED};
use crate::base::{Context, Error, ErrorKind, Result, escape, invalid};
use crate::fs::components;
use crate::index::{Content, Gaps};
use crate::layout::{FileType, PERMISSIONS};
use crate::text::number;
use crate::tree::data::StreamBudget;
use crate::tree::node::Foreign;
use crate::tree::write::tar::Extras;
use crate::tree::{Attributes, Body, Clash, Data, Tree};

/// The tar crate reads long names and pax headers whole, so they get no more than this.
const HEADER_ALLOWANCE: u64 = 2 << 20;

/// Bounds what is read, and notes whether the input ran out.
#[derive(Default)]
struct Meter {
    total: Cell<u64>,
    /// How much more the present member may take.
    allowance: Cell<u64>,
    has_ended: Cell<bool>,
}

struct Metered<'a> {
    input: Box<dyn Read + 'a>,
    meter: &'a Meter,
}

impl Read for Metered<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let len = self.input.read(bytes)?;
        if len == 0 && !bytes.is_empty() {
            self.meter.has_ended.set(true);
        }
        self.meter.spend(len as u64)?;
        Ok(len)
    }
}

impl Meter {
    fn spend(&self, len: u64) -> Result<()> {
        let over =
            |limit| Error::from(ErrorKind::LimitExceeded(format!("over the limit of {limit}")));
        self.total.set(self.total.get() + len);
        if self.total.get() > MAX_STREAMED {
            return Err(over(format!("{} GiB for an archive", MAX_STREAMED >> 30)));
        }
        let Some(left) = self.allowance.get().checked_sub(len) else {
            let mib = HEADER_ALLOWANCE >> 20;
            return Err(over(format!("{mib} MiB for a member's headers, or for padding")));
        };
        self.allowance.set(left);
        Ok(())
    }
}

impl Tree {
    /// A tar archive, plain or gzipped. A member that climbs out with `..` is an error.
    pub fn from_tar(mut reader: impl Read) -> Result<Self> {
        let mut magic = Vec::new();
        reader.by_ref().take(2).read_to_end(&mut magic)?;
        let is_gzip = magic == [0x1f, 0x8b];
        let input = BufReader::with_capacity(1 << 16, magic.chain(reader));
        let meter = Meter { allowance: HEADER_ALLOWANCE.into(), ..Meter::default() };
        let input: Box<dyn Read> =
            if is_gzip { Box::new(crate::disk::Gunzip::new(input)) } else { Box::new(input) };
        let mut archive = Archive::new(Metered { input: without_label(input)?, meter: &meter });
        let mut members = Members::default();
        let outcome = archive.entries()?.try_for_each(|entry| members.add(entry?, &meter));
        match outcome {
            Err(error) if matches!(error.kind(), ErrorKind::Io(_)) && meter.total.get() <= 512 => {
                return Err(invalid("not a directory, or a tar archive, plain or gzipped"));
            }
            _ if meter.total.get() == 0 => return Err(invalid("is empty, and not a tar archive")),
            _ if meter.has_ended.get() => return Err(invalid("the tar archive is cut short")),
            outcome => outcome?,
        }
        // This checks gzip's sum, and spares whoever writes the padding a closed pipe.
        meter.allowance.set(HEADER_ALLOWANCE);
        io::copy(&mut archive.into_inner(), &mut io::sink())?;
        members.finish()
    }
}

/// GNU tar's volume label is a header without a size, which the tar crate cannot step over.
fn without_label<'a>(mut input: Box<dyn Read + 'a>) -> io::Result<Box<dyn Read + 'a>> {
    let mut first = Vec::new();
    input.by_ref().take(512).read_to_end(&mut first)?;
    if first.len() == 512 && tar::Header::from_byte_slice(&first).entry_type().as_byte() == b'V' {
        first.clear();
    }
    Ok(Box::new(io::Cursor::new(first).chain(input)))
}

#[derive(Default)]
struct Members {
    tree: Tree,
    /// Defaults for all later members.
    global: Pax,
    /// Hard links to members that have not come yet, by their own plain paths.
    early_links: HashMap<Vec<u8>, Vec<u8>>,
    budget: StreamBudget,
}

/// A path in one spelling, without `.` or needless slashes.
fn plain(path: &[u8]) -> Vec<u8> {
    components(path).collect::<Vec<_>>().join(&b'/')
}

impl Members {
    fn add(&mut self, mut entry: Entry<'_, impl Read>, meter: &Meter) -> Result<()> {
        // Records with binary values, such as extended attributes, may not parse; none is ours.
        let records = entry.pax_extensions()?.into_iter().flatten().flatten();
        let own =
            records.map(|record| (record.key_bytes().to_vec(), record.value_bytes().to_vec()));
        let pax: Pax = self.global.iter().cloned().chain(own).collect();
        if entry.header().entry_type().is_pax_global_extensions() {
            let keep = |key: &str| {
                Some((key.into(), pax_value(&pax, key).filter(|it| it.len() < 64)?.to_vec()))
            };
            self.global = ["mtime", "uid", "gid"].into_iter().filter_map(keep).collect();
            meter.allowance.set(HEADER_ALLOWANCE);
            return Ok(());
        }
        meter.allowance.set(HEADER_ALLOWANCE.saturating_add(entry.size()));
        let path = pax_value(&pax, "GNU.sparse.name")
            .map_or_else(|| entry.path_bytes().to_vec(), Vec::from);
        if path.contains(&0) {
            return Err(invalid("has a NUL in its name")).at_name(&path);
        }
        let member = self.member(&mut entry, &path, &pax).at_name(&path)?;
        io::copy(&mut entry, &mut io::sink())?;
        meter.allowance.set(HEADER_ALLOWANCE);
        if let Some(id) = member {
            self.early_links.remove(&plain(&path));
            self.tree.place(&path, id, Clash::LaterWins)?;
        }
        Ok(())
    }

    fn member(
        &mut self,
        entry: &mut Entry<'_, impl Read>,
        path: &[u8],
        pax: &Pax,
    ) -> Result<Option<crate::tree::NodeId>> {
        let header = entry.header().clone();
        let device = |kind| -> Result<Body> {
            Ok(Body::device(
                kind,
                header.device_major()?.unwrap_or(0),
                header.device_minor()?.unwrap_or(0),
            ))
        };
        self.budget.spend(entry.size())?;
        let extras = pax_value(pax, "comment").and_then(Extras::parse);
        let body = match header.entry_type() {
            EntryType::Link => {
                return self.link(path, &entry.link_name_bytes().unwrap_or_default());
            }
            EntryType::Directory => Body::directory(),
            EntryType::Regular if path.ends_with(b"/") => Body::directory(),
            EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse => {
                Body::File(self.data(entry, pax, extras.as_ref())?)
            }
            EntryType::Char => device(FileType::CharDevice)?,
            EntryType::Block => device(FileType::BlockDevice)?,
            EntryType::Symlink => Body::Foreign(Foreign::Symlink),
            EntryType::Fifo => Body::Foreign(Foreign::Fifo),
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

    fn link(&mut self, path: &[u8], target: &[u8]) -> Result<Option<crate::tree::NodeId>> {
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
        entry: &mut Entry<'_, impl Read>,
        pax: &Pax,
        extras: Option<&Extras>,
    ) -> Result<Data> {
        let sparse = SparseMap::of(pax)?;
        let len = sparse.as_ref().map_or(entry.size(), |map| map.len);
        if len > MAX_FILE_SIZE.into() {
            return Ok(Data::Described { len: Some(len), sha256: None });
        }
        let mut bytes = vec![0; len as usize];
        match sparse {
            Some(map) => self.budget.spend(len).and_then(|()| map.expand(entry, &mut bytes))?,
            None => entry.read_exact(&mut bytes)?,
        }
        // Only our own archives ask for holes. Otherwise tar's -S would change the image.
        match extras {
            Some(extras) => self.tree.hold(extras.content(&bytes), Gaps::Holes),
            None => self.tree.hold(Content::nonzero(&bytes), Gaps::Filled),
        }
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
