//! Copying a tree into an image.
//!
//! The order of allocation here is the layout that docs/layout.md promises: people pin the hashes
//! of images. Names go in the tree's order; each takes the next inode, and then all its blocks.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};

use super::CopyOptions;
use crate::base::limits::MAX_LINKS;
use crate::base::{Context, Error, ErrorKind, InodeNo, NumberSet, Result};
use crate::fs::{DirEntry, Filesystem, join};
use crate::index::{Content, Footprint, Gaps};
use crate::layout::{Device, ENTRY_SIZE, FileType, Inode, Name};
use crate::tree::read_ahead::ReadAhead;
use crate::tree::{Attributes, Body, Data, NodeId, Tree, Visit};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    /// A new inode.
    Create,
    /// Another name for what an earlier step has placed.
    Link,
    /// A directory that exists.
    Merge(InodeNo),
    /// A file that exists, and keeps its inode, as with cp.
    Overwrite(InodeNo),
}

/// What copying a tree takes, worked out before anything is written.
pub(crate) struct ImportPlan<'a> {
    steps: Vec<(Visit<'a>, Action)>,
    /// Names that must go first.
    removals: Vec<(InodeNo, Name)>,
    /// How many entries and subdirectories each directory gains.
    gains: BTreeMap<NodeId, (usize, usize)>,
}

impl Filesystem {
    /// Copies a tree into a directory, as `cp -r` would: directories merge, and files that exist
    /// are overwritten. The tree must [fit](Tree::fit).
    pub fn import(
        &mut self,
        tree: &Tree,
        directory: impl AsRef<[u8]>,
        options: &CopyOptions<'_>,
    ) -> Result<()> {
        let top = self.entry(&directory)?;
        self.directory_inode(top.metadata.number).map_err(|error| self.at(&top.path, error))?;
        let plan = ImportPlan::new(tree, Some((self, &top)), options.no_clobber)?;
        self.change(|fs| {
            plan.make_room(fs).map_err(|error| fs.labelled(error))?;
            plan.carry_out(fs, options)
        })
    }
}

impl<'a> ImportPlan<'a> {
    /// Without a target, the plan is for the root of a filesystem that is yet to be made.
    pub fn new(
        tree: &'a Tree,
        target: Option<(&Filesystem, &DirEntry)>,
        no_clobber: bool,
    ) -> Result<Self> {
        tree.require_fit()?;
        let mut plan = Self { steps: Vec::new(), removals: Vec::new(), gains: BTreeMap::new() };
        let top = target.map_or(InodeNo::ROOT, |(_, top)| top.metadata.number);
        // Nodes that have a place, and the inode if it is one that exists.
        let mut placed = HashMap::from([(NodeId::ROOT, Some(top))]);
        let (mut overwritten, mut conflicts) = (NumberSet::default(), Vec::new());
        let mut visits = tree.visit();
        plan.steps.extend(visits.next().map(|root| (root, Action::Merge(top))));
        for visit in visits {
            let Some(&parent) = placed.get(&visit.parent) else { continue };
            let mut action =
                if placed.contains_key(&visit.id) { Action::Link } else { Action::Create };
            if let (Some((fs, top)), Some(parent)) = (target, parent) {
                let (name, is_directory) = (Name::cut(visit.name), visit.node.is_directory());
                let at = |error: Error| fs.at(&join(&top.path, &visit.path[1..]), error);
                let found = fs
                    .find(parent, name)
                    .and_then(|it| it.map(|it| Ok((it, fs.live_inode(it)?))).transpose());
                match found.map_err(at)? {
                    None => {}
                    Some((number, old)) if old.is_directory() && is_directory => {
                        action = Action::Merge(number)
                    }
                    Some(_) if no_clobber && !is_directory => continue,
                    Some((_, old)) if old.is_directory() || is_directory => {
                        let kind = if is_directory {
                            ErrorKind::NotADirectory
                        } else {
                            ErrorKind::IsADirectory
                        };
                        conflicts.push(at(kind.into()));
                        continue;
                    }
                    Some((number, _)) if placed.get(&visit.id) == Some(&Some(number)) => continue,
                    // Two files that are copied onto two names of one must not end up as one.
                    Some((number, old))
                        if action == Action::Create
                            && old.file_type() == FileType::File
                            && visit.node.data().is_some()
                            && overwritten.insert(number) =>
                    {
                        action = Action::Overwrite(number);
                    }
                    Some(_) => plan.removals.push((parent, name)),
                }
            }
            let existing = match action {
                Action::Merge(number) | Action::Overwrite(number) => Some(number),
                Action::Create | Action::Link => {
                    let gains = plan.gains.entry(visit.parent).or_default();
                    *gains = (gains.0 + 1, gains.1 + usize::from(visit.node.is_directory()));
                    None
                }
            };
            placed.entry(visit.id).or_insert(existing);
            plan.steps.push((visit, action));
        }
        if let Some((fs, top)) = target {
            for (visit, number) in plan.merges() {
                if usize::from(fs.volume.inode(number)?.links) + plan.gains_of(visit.id).1
                    > MAX_LINKS.into()
                {
                    conflicts.push(
                        fs.at(&join(&top.path, &visit.path[1..]), ErrorKind::TooManyLinks.into()),
                    );
                }
            }
        }
        Error::all(conflicts).map(|()| plan)
    }

    fn gains_of(&self, directory: NodeId) -> (usize, usize) {
        self.gains.get(&directory).copied().unwrap_or_default()
    }

    fn merges(&self) -> impl Iterator<Item = (&Visit<'a>, InodeNo)> {
        let merged = |action| if let Action::Merge(number) = action { Some(number) } else { None };
        self.steps.iter().filter_map(move |(visit, action)| Some((visit, merged(*action)?)))
    }

    fn new_inodes(&self) -> u64 {
        self.steps.iter().filter(|(_, action)| *action == Action::Create).count() as u64
    }

    /// The blocks of new directories and of all files.
    fn new_blocks(&self, gaps: Gaps) -> Result<Footprint> {
        let blocks = |(visit, action): &(Visit<'_>, Action)| match (action, &visit.node.body) {
            (Action::Create, Body::Directory(_)) => Ok(self.blocks_of_new_directory(visit.id)),
            (Action::Create | Action::Overwrite(_), Body::File(data)) => {
                Ok(match with_holes(data, gaps)? {
                    Some(content) => Footprint::of(content.len, content.blocks()),
                    None => Footprint::dense(data.len().unwrap_or(0)),
                })
            }
            _ => Ok::<_, Error>(Footprint::default()),
        };
        self.steps.iter().try_fold(Footprint::default(), |sum, step| Ok(sum.plus(blocks(step)?)))
    }

    fn blocks_of_new_directory(&self, id: NodeId) -> Footprint {
        Footprint::dense(((2 + self.gains_of(id).0) * ENTRY_SIZE) as u64)
    }

    /// The inodes and blocks that a new filesystem needs for this plan, its root's included.
    pub fn needs(&self, gaps: Gaps) -> Result<(u64, Footprint)> {
        Ok((
            1 + self.new_inodes(),
            self.blocks_of_new_directory(NodeId::ROOT).plus(self.new_blocks(gaps)?),
        ))
    }

    pub fn root_entries(&self) -> usize {
        self.gains_of(NodeId::ROOT).0
    }

    /// Frees what is to be replaced, and then makes sure of the room for everything.
    fn make_room(&self, fs: &mut Filesystem) -> Result<()> {
        for &(directory, name) in &self.removals {
            fs.unlink(directory, name)?;
        }
        for (_, action) in &self.steps {
            if let Action::Overwrite(number) = *action {
                fs.resize_file(number, 0)?;
            }
        }
        let mut blocks = self.new_blocks(fs.settings.gaps())?.total();
        for (visit, number) in self.merges() {
            let grown = Footprint::dense(fs.size_with_room(number, self.gains_of(visit.id).0)?);
            blocks += grown
                .total()
                .saturating_sub(Footprint::dense(fs.volume.inode(number)?.size.into()).total());
        }
        let (needed, available) = (self.new_inodes(), fs.volume.free_space()?.inode_count().into());
        if needed > available {
            return Err(ErrorKind::NoInodes { needed, available }.into());
        }
        fs.volume.require_blocks(blocks)
    }

    pub fn carry_out(&self, fs: &mut Filesystem, options: &CopyOptions<'_>) -> Result<()> {
        let written = self.steps.iter().filter(|(_, action)| *action != Action::Link);
        let host_files = written.filter_map(|(visit, _)| match visit.node.data()? {
            Data::Host(path, len) if !fs.settings.sparse => Some((path.as_path(), *len)),
            _ => None,
        });
        ReadAhead::with(&host_files.collect::<Vec<_>>(), |host_bytes| {
            self.take_steps(fs, host_bytes, options)?;
            host_bytes.finish()
        })
    }

    fn take_steps(
        &self,
        fs: &mut Filesystem,
        host_bytes: &mut ReadAhead,
        options: &CopyOptions<'_>,
    ) -> Result<()> {
        let mut numbers = HashMap::new();
        for (visit, action) in &self.steps {
            let parent = numbers.get(&visit.parent).copied().unwrap_or(InodeNo::ROOT);
            let (name, room) = (Name::cut(visit.name), self.gains_of(visit.id).0);
            let number = match *action {
                Action::Link => {
                    fs.link(numbers[&visit.id], parent, name).map(|()| numbers[&visit.id])
                }
                Action::Merge(number) => fs.reserve_entries(number, room).map(|()| number),
                Action::Overwrite(number) => Ok(number),
                Action::Create => fs.make(parent, name, new_inode(fs, visit), room),
            };
            let number = number.at_name(&visit.path)?;
            numbers.insert(visit.id, number);
            let data = visit.node.data().filter(|_| *action != Action::Link);
            if !visit.node.is_directory() {
                let mut inode = fs.volume.inode(number)?;
                data.map_or(Ok(()), |data| fill(fs, &mut inode, data, host_bytes))?;
                apply(fs, &visit.node.attributes, &mut inode);
                fs.volume.put_inode(number, &inode)?;
            }
            options.copied(&visit.path, data.and_then(Data::len).unwrap_or(0));
        }
        // Last, because each new entry has touched its directory.
        for (visit, _) in self.steps.iter().filter(|(visit, _)| visit.node.is_directory()) {
            let mut inode = fs.volume.inode(numbers[&visit.id])?;
            apply(fs, &visit.node.attributes, &mut inode);
            fs.volume.put_inode(numbers[&visit.id], &inode)?;
        }
        Ok(())
    }
}

/// The content of a file that is to have holes.
fn with_holes(data: &Data, gaps: Gaps) -> Result<Option<Cow<'_, Content>>> {
    Ok(match (gaps, data) {
        (Gaps::Holes, _) => Some(Cow::Owned(data.load()?.without_zeros())),
        (Gaps::Filled, Data::Held(content, Gaps::Holes)) => Some(Cow::Borrowed(content)),
        (Gaps::Filled, _) => None,
    })
}

fn fill(
    fs: &mut Filesystem,
    inode: &mut Inode,
    data: &Data,
    host_bytes: &mut ReadAhead,
) -> Result<()> {
    match (with_holes(data, fs.settings.gaps())?, data) {
        (Some(content), _) => fs.volume.write_content(inode, &content, Gaps::Holes),
        (None, Data::Host(_, len)) => {
            // Sized first, so that the index block comes before the data.
            fs.volume.resize(inode, *len, Gaps::Holes)?;
            host_bytes
                .take(*len, |offset, piece| fs.volume.write_at(inode, offset, piece, Gaps::Filled))
        }
        (None, _) => fs.volume.write_content(inode, &*data.load()?, Gaps::Filled),
    }
}

fn new_inode(fs: &Filesystem, visit: &Visit<'_>) -> Inode {
    let mut inode = fs.blank_inode(match visit.node.body {
        Body::Directory(_) => FileType::Directory,
        Body::Device { kind, .. } => kind,
        _ => FileType::File,
    });
    if let Body::Device { numbers: Some((major, minor)), .. } = visit.node.body {
        inode.set_device(Device { major: major as u8, minor: minor as u8 });
    }
    inode.set_permissions(visit.node.attributes.creation_mode.unwrap_or(inode.permissions()));
    inode
}

fn apply(fs: &Filesystem, attributes: &Attributes, inode: &mut Inode) {
    let id = |given: Option<u64>, old| given.map_or(old, |id| id.try_into().unwrap_or(0));
    let time = |given: Option<i64>, old| given.map_or(old, |time| fs.settings.clock.admit(time));
    inode.set_permissions(attributes.mode.unwrap_or(inode.permissions()));
    (inode.owner.uid, inode.owner.gid) =
        (id(attributes.uid, inode.owner.uid), id(attributes.gid, inode.owner.gid));
    inode.atime = time(attributes.atime.or(attributes.mtime), inode.atime);
    inode.mtime = time(attributes.mtime, inode.mtime);
}
