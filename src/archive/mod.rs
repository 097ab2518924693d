//! Tapes of files: dump, tp and tar. Each is read once into a catalogue, which says where the
//! bytes of each file lie. `files` then serves that as if it were a disk.

mod dump;
mod files;
pub(crate) mod tar;
mod tp;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use crate::base::{ErrorKind, FileNo, Result, Time, escape, invalid};
use crate::container::Medium;
use crate::files::{Kind, NameBudget, Stat, components};
use crate::format::Dialect;
pub use tar::is_tar;

/// As on a disk of V7, which is what a dump keeps.
const ROOT: FileNo = FileNo(2);
const MOST_MEMBERS: usize = 1 << 20;
const MOST_RUNS: usize = 1 << 22;
/// Further gaps in one directory say nothing new.
const GAPS_PER_DIRECTORY: usize = 16;

pub(crate) struct Archive {
    /// It starts with the archive.
    medium: Arc<Medium>,
    dialect: Dialect,
    /// The system of a dump, whose directories are files in that system's format.
    dump: Option<dump::System>,
    members: BTreeMap<FileNo, Member>,
    /// By directory: why it may lack names that it should have.
    gaps: BTreeMap<FileNo, Vec<String>>,
    /// The files of a dump that may have gained or lost records.
    out_of_step: BTreeSet<FileNo>,
    names: NameBudget,
    runs: usize,
    /// The bytes that it takes.
    pub len: u64,
}

struct Member {
    stat: Stat,
    body: Body,
}

enum Body {
    /// The archive accounts for the first `known` bytes of the file. What no run has of them is a hole.
    Runs {
        runs: Vec<Run>,
        known: u64,
    },
    /// A directory that the paths of the members imply.
    Names(BTreeMap<Vec<u8>, FileNo>),
    Target(Vec<u8>),
}

/// A stretch of a file that lies in one piece.
struct Run {
    in_file: Range<u64>,
    at: u64,
}

/// The kind of archive with which a medium starts, if any.
pub(crate) fn kind_of(medium: &Medium) -> Result<Option<Dialect>> {
    Ok(if dump::System::of(medium)?.is_some() {
        Some(Dialect::Dump)
    } else if tar::starts(medium)? {
        Some(Dialect::Tar)
    } else {
        tp::starts(medium)?.then_some(Dialect::Tp)
    })
}

impl Archive {
    /// `dialect` is the [kind](kind_of) of the archive.
    pub fn read(medium: Arc<Medium>, dialect: Dialect) -> Result<Self> {
        let dump = dump::System::of(&medium)?;
        let (members, gaps, out_of_step, names) = Default::default();
        let mut archive =
            Self { medium, dialect, dump, members, gaps, out_of_step, names, runs: 0, len: 0 };
        match dump {
            Some(system) => dump::catalogue(&mut archive, system)?,
            None => {
                archive.add_directory()?;
                let catalogue =
                    if dialect == Dialect::Tar { tar::catalogue } else { tp::catalogue };
                catalogue(&mut archive)?;
            }
        }
        Ok(archive)
    }

    /// Enters a file under the number that its `stat` has.
    fn insert(&mut self, stat: Stat, body: Body) -> Result<FileNo> {
        match &body {
            Body::Runs { runs, .. } => self.runs += runs.len(),
            Body::Target(target) => self.names.spend(target.len())?,
            Body::Names(_) => {}
        }
        if self.members.len() >= MOST_MEMBERS || self.runs > MOST_RUNS {
            let why = format!(
                "over the limit of {MOST_MEMBERS} files or {MOST_RUNS} pieces of files in an archive"
            );
            return Err(ErrorKind::LimitExceeded(why).into());
        }
        self.members.insert(stat.number, Member { stat, body });
        Ok(stat.number)
    }

    fn next_number(&self) -> FileNo {
        FileNo(ROOT.0 + self.members.len() as u32)
    }

    /// Enters a directory of which the archive says nothing.
    fn add_directory(&mut self) -> Result<FileNo> {
        let stat = Stat::plain(self.next_number(), Kind::Directory, 0o755, 0, Time(0));
        self.insert(stat, Body::Names(BTreeMap::new()))
    }

    fn names_in(&mut self, directory: FileNo) -> Result<&mut BTreeMap<Vec<u8>, FileNo>> {
        match self.members.get_mut(&directory) {
            Some(Member { body: Body::Names(names), .. }) => Ok(names),
            _ => Err(invalid("a file is in the place of its directory")),
        }
    }

    /// The files along a path, from the root, for as far as they exist.
    fn way_to(&mut self, path: &[u8]) -> Vec<FileNo> {
        let mut way = vec![ROOT];
        for name in components(path) {
            let next =
                self.names_in(way[way.len() - 1]).ok().and_then(|names| names.get(name).copied());
            let Some(next) = next else { break };
            way.push(next);
        }
        way
    }

    fn find(&mut self, path: &[u8]) -> Option<&mut Member> {
        let number = self.way_to(path).get(components(path).count()).copied()?;
        self.members.get_mut(&number)
    }

    /// Enters a member of an archive that goes by paths. It replaces an earlier one of that path,
    /// but a directory keeps what it holds.
    fn place(&mut self, path: &[u8], stat: Stat, body: Body) -> Result<()> {
        if let Some(old) = self.find(path).filter(|it| it.stat.is_dir() && stat.is_dir()) {
            old.stat = Stat { number: old.stat.number, ..stat };
            return Ok(());
        }
        let number = self.insert(Stat { number: self.next_number(), ..stat }, body)?;
        self.name(path, number)
    }

    /// Gives a file that has come before a further path.
    fn link(&mut self, path: &[u8], target: &[u8]) -> Result<()> {
        let missing =
            || invalid(format!("it is a hard link to {}, which the archive lacks", escape(target)));
        let stat = &mut self.find(target).filter(|it| !it.stat.is_dir()).ok_or_else(missing)?.stat;
        stat.links += 1;
        let number = stat.number;
        self.name(path, number)
    }

    fn name(&mut self, path: &[u8], number: FileNo) -> Result<()> {
        self.names.spend(path.len())?;
        let parts: Vec<_> = components(path).collect();
        let is_plain = !parts.contains(&&b".."[..]) && !path.contains(&0);
        let (last, parents) = parts
            .split_last()
            .filter(|_| is_plain)
            .ok_or_else(|| invalid("its path is empty, or has a .. or a NUL"))?;
        let mut directory = ROOT;
        for &name in parents {
            directory = match self.names_in(directory)?.get(name) {
                Some(&known) => known,
                None => {
                    self.names.spend(name.len())?;
                    let new = self.add_directory()?;
                    self.names_in(directory)?.insert(name.into(), new);
                    new
                }
            };
        }
        let replaced = self.names_in(directory)?.insert(last.to_vec(), number);
        if let Some(old) = replaced.and_then(|it| self.members.get_mut(&it)) {
            old.stat.links -= 1;
        }
        Ok(())
    }

    /// Notes that something is lost near these paths. Whoever lists a directory along them is told.
    fn note_gap(&mut self, paths: &[&[u8]], why: String) {
        for directory in paths.iter().flat_map(|path| self.way_to(path)).collect::<Vec<_>>() {
            let gaps = self.gaps.entry(directory).or_default();
            if gaps.len() < GAPS_PER_DIRECTORY && !gaps.contains(&why) {
                gaps.push(why.clone());
            }
        }
    }
}

impl fmt::Debug for Archive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.dialect.fmt(f)
    }
}
