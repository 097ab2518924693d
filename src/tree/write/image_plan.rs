//! Working out what copying a tree into an image takes, before anything is written.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use super::CopyOptions;
use crate::base::{Error, ErrorKind, InodeNo, NumberSet, Result, invalid};
use crate::edit::Editor;
use crate::engine::booting::is_loaded_at_boot;
use crate::engine::{Footprint, Gaps, Settings};
use crate::files::join;
use crate::format::{DirectorySize, FileType, Format, Inode, Kind, Name};
use crate::tree::{Attributes, Body, Data, NodeId, Tree, Visit};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    /// A new inode.
    Create,
    /// Another name for what an earlier step has placed.
    Link,
    /// A directory that exists.
    Merge(InodeNo),
    /// A file that exists, and keeps its inode, as with cp.
    Overwrite(InodeNo),
    /// A file or device that is right as it is, but perhaps for its attributes.
    Keep(InodeNo),
}

impl Action {
    pub fn writes_data(self) -> bool {
        matches!(self, Self::Create | Self::Overwrite(_))
    }

    fn existing(self) -> Option<InodeNo> {
        match self {
            Self::Merge(number) | Self::Overwrite(number) | Self::Keep(number) => Some(number),
            Self::Create | Self::Link => None,
        }
    }
}

/// A step for each name that is copied, in the tree's order.
pub(crate) struct ImportPlan<'a> {
    pub(super) steps: Vec<(Visit<'a>, Action)>,
    /// Names that must go first.
    pub(super) removals: Vec<(InodeNo, Name)>,
    gains: BTreeMap<NodeId, Gains>,
    /// The files that a boot program loads, which therefore get no holes.
    pub(super) loaded_at_boot: Vec<NodeId>,
    format: &'static Format,
}

/// What one directory gains.
#[derive(Clone, Copy)]
pub(super) struct Gains {
    pub entries: usize,
    subdirectories: usize,
    /// The size that it gets if it is new.
    size: DirectorySize,
    /// The least that it is to have then, however few its entries.
    least_size: u64,
}

/// The directory that a tree is copied into.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub fs: &'a Editor,
    pub top: &'a crate::files::Entry,
    pub options: &'a CopyOptions<'a>,
}

impl Target<'_> {
    /// What has this name already.
    fn occupant(&self, parent: InodeNo, visit: &Visit<'_>) -> Result<Option<(InodeNo, Inode)>> {
        let with_inode = |number| Ok((number, self.fs.volume().live_inode(number)?));
        let found = self.fs.volume().find(parent, Name::cut(visit.name));
        found.and_then(|it| it.map(with_inode).transpose()).map_err(|error| self.at(visit, error))
    }

    /// Whether `old` is the same file or device, if that is to make a difference.
    fn has_already(&self, visit: &Visit<'_>, old: &Inode) -> Result<bool> {
        match &visit.node.body {
            _ if !self.options.skip_identical => Ok(false),
            Body::File(data) if old.kind() == Kind::File => {
                let read = |offset, bytes: &mut [u8]| {
                    self.fs.volume().read_at(old, offset, bytes).map(drop)
                };
                Ok(data.len() == Some(old.size.into()) && data.equals(read)?)
            }
            Body::Device { kind, numbers } => {
                let old_numbers = old.device().map(|it| (it.major.into(), it.minor.into()));
                Ok(Kind::from(*kind) == old.kind() && *numbers == old_numbers)
            }
            Body::Foreign(_) if visit.node.body.kind() == old.kind() => {
                let target = visit.node.body.link_target().unwrap_or_default();
                Ok(target.len() == old.size as usize
                    && self.fs.volume().content(old)?.to_vec() == target)
            }
            _ => Ok(false),
        }
    }

    /// Whether `old` has other names, which are not to see the change that this one is to get.
    fn must_part(&self, visit: &Visit<'_>, old: &Inode) -> Result<bool> {
        if !self.options.parts_links || old.links < 2 {
            return Ok(false);
        }
        let mut new = *old;
        apply(self.fs.settings(), &visit.node.attributes, &mut new);
        Ok(Inode { atime: old.atime, ..new } != *old || !self.has_already(visit, old)?)
    }

    fn at(&self, visit: &Visit<'_>, error: impl Into<Error>) -> Error {
        self.fs.at(&join(&self.top.path, &visit.path[1..]), error.into())
    }
}

impl<'a> ImportPlan<'a> {
    /// Without a target, the plan is for the root of a filesystem that is yet to be made.
    pub fn new(
        tree: &'a Tree,
        format: &'static Format,
        target: Option<Target<'_>>,
    ) -> Result<Self> {
        let top = target.map_or(Ok(format.root), |it| it.top.stat.number.narrow())?;
        let top_size =
            target.filter(|_| format.limits_paths()).map(|it| it.fs.volume().path_size(top));
        tree.require_fit(format, top_size.transpose()?.unwrap_or_default())?;
        let is_loaded = |it: &Visit<'_>| {
            top == format.root && it.parent == NodeId::ROOT && is_loaded_at_boot(it.name, format)
        };
        let mut plan = Self {
            steps: Vec::new(),
            removals: Vec::new(),
            gains: BTreeMap::new(),
            loaded_at_boot: Vec::new(),
            format,
        };
        // Nodes that have a place, and the inode if it is one that exists.
        let mut placed = HashMap::from([(NodeId::ROOT, Some(top))]);
        let (mut overwritten, mut conflicts) = (NumberSet::default(), Vec::new());
        let mut visits = tree.visit();
        plan.steps.extend(visits.next().map(|root| (root, Action::Merge(top))));
        // /boot goes first, so that it lies where the boot program can reach it.
        let is_first =
            |it: &Visit<'_>| is_loaded(it) && it.name == b"boot" && !it.node.is_directory();
        let first = tree.child(NodeId::ROOT, b"boot").and_then(|_| tree.visit().find(is_first));
        for visit in first.into_iter().chain(visits.filter(|it| !is_first(it))) {
            plan.loaded_at_boot.extend(is_loaded(&visit).then_some(visit.id));
            let Some(&parent) = placed.get(&visit.parent) else { continue };
            let mut action =
                if placed.contains_key(&visit.id) { Action::Link } else { Action::Create };
            if let (Some(target), Some(parent)) = (target, parent)
                && let Some((number, old)) = target.occupant(parent, &visit)?
            {
                match (visit.node.is_directory(), old.file_type()) {
                    (true, FileType::Directory) => action = Action::Merge(number),
                    (true, _) => {
                        conflicts.push(target.at(&visit, ErrorKind::NotADirectory));
                        continue;
                    }
                    _ if target.options.no_clobber => continue,
                    (_, FileType::Directory) => {
                        conflicts.push(target.at(&visit, ErrorKind::IsADirectory));
                        continue;
                    }
                    _ if target.options.spares(&visit.node.attributes, old.mtime.0.into()) => {
                        continue;
                    }
                    (_, kind)
                        if target.options.careful
                            && kind.is_device()
                            && visit.node.data().is_some() =>
                    {
                        let why = "is a device; remove it first to put a file in its place";
                        conflicts.push(target.at(&visit, invalid(why)));
                        continue;
                    }
                    _ if placed.get(&visit.id) == Some(&Some(number)) => continue,
                    // Two files that are copied onto two names of one must not end up as one.
                    _ if action == Action::Link || !overwritten.insert(number) => {
                        plan.removals.push((parent, Name::cut(visit.name)));
                    }
                    _ if target.must_part(&visit, &old)? => {
                        plan.removals.push((parent, Name::cut(visit.name)));
                    }
                    _ if target.has_already(&visit, &old)? => action = Action::Keep(number),
                    _ if old.kind() == Kind::File && visit.node.data().is_some() => {
                        action = Action::Overwrite(number);
                    }
                    _ => plan.removals.push((parent, Name::cut(visit.name))),
                }
            }
            placed.entry(visit.id).or_insert(action.existing());
            plan.push(visit, action);
        }
        if let Some(target) = target {
            conflicts.extend(plan.overfull_directories(target)?);
        }
        Error::all(conflicts).map(|()| plan)
    }

    fn push(&mut self, visit: Visit<'a>, action: Action) {
        if action.existing().is_none() {
            let mut gains = self.gains_of(visit.parent);
            gains.entries += 1;
            gains.subdirectories += usize::from(visit.node.is_directory());
            gains.size = gains.size.with(visit.name);
            self.gains.insert(visit.parent, gains);
        }
        self.steps.push((visit, action));
    }

    /// An error for each directory that exists, and would get more links than the format counts.
    fn overfull_directories(&self, target: Target<'_>) -> Result<Vec<Error>> {
        let mut errors = Vec::new();
        for (visit, number) in self.merges() {
            let links = usize::from(target.fs.volume().inode(number)?.links);
            if links + self.gains_of(visit.id).subdirectories > self.format.most_links.into() {
                errors.push(target.at(visit, self.format.too_many_links()));
            }
        }
        Ok(errors)
    }

    pub(super) fn gains_of(&self, directory: NodeId) -> Gains {
        let none = || Gains {
            entries: 0,
            subdirectories: 0,
            size: DirectorySize::empty(self.format),
            least_size: 0,
        };
        self.gains.get(&directory).copied().unwrap_or_else(none)
    }

    pub(super) fn size_of_new(&self, directory: NodeId) -> u64 {
        let gains = self.gains_of(directory);
        gains.size.bytes().max(gains.least_size)
    }

    /// The runs of blocks that a file is to have, unless it is to have them all.
    pub(super) fn blocks_of(
        &self,
        id: NodeId,
        data: &Data,
        gaps: Gaps,
    ) -> Result<Option<Vec<Range<u32>>>> {
        if self.loaded_at_boot.contains(&id) {
            Ok(None)
        } else {
            data.blocks_in_copy(self.format.block_size(), gaps)
        }
    }

    /// Plans for a new filesystem that has a lost+found of at least `size` bytes. Returns whether
    /// the tree lacks the name, so that the caller has to make it before all else.
    pub fn provide_lost_and_found(&mut self, size: u64) -> bool {
        let name = Name::LOST_AND_FOUND;
        let in_root =
            || self.steps.iter().skip(1).map(|it| &it.0).filter(|it| it.parent == NodeId::ROOT);
        if let Some(own) = in_root().find(|it| it.name == name.as_bytes()).map(|it| it.id) {
            self.gains.insert(own, Gains { least_size: size, ..self.gains_of(own) });
            return false;
        }
        let first = DirectorySize::empty(self.format).with(name.as_bytes());
        let size = in_root().fold(first, |size, it| size.with(it.name));
        self.gains.insert(NodeId::ROOT, Gains { size, ..self.gains_of(NodeId::ROOT) });
        true
    }

    /// The data blocks of the root and of /boot, which come before all others.
    pub fn leading_blocks(&self) -> u32 {
        let boot =
            self.steps.get(1).map(|it| &it.0).filter(|it| self.loaded_at_boot.contains(&it.id));
        let len = boot.and_then(|it| it.node.data()?.len()).unwrap_or(0);
        (self.blocks_of_new_directory(NodeId::ROOT).data + Footprint::dense(len, self.format).data)
            as u32
    }

    pub(super) fn merges(&self) -> impl Iterator<Item = (&Visit<'a>, InodeNo)> {
        let merged = |action| if let Action::Merge(number) = action { Some(number) } else { None };
        self.steps.iter().filter_map(move |(visit, action)| Some((visit, merged(*action)?)))
    }

    pub(super) fn new_inodes(&self) -> u64 {
        self.steps.iter().filter(|(_, action)| *action == Action::Create).count() as u64
    }

    /// The blocks of new directories and of all files.
    pub(super) fn new_blocks(&self, gaps: Gaps) -> Result<Footprint> {
        let blocks = |(visit, action): &(Visit<'_>, Action)| match (action, &visit.node.body) {
            (Action::Create, Body::Directory(_)) => Ok(self.blocks_of_new_directory(visit.id)),
            (Action::Create | Action::Overwrite(_), Body::File(data)) => {
                let len = data.len().unwrap_or(0);
                Ok(match self.blocks_of(visit.id, data, gaps)? {
                    Some(runs) => Footprint::of(len as u32, self.format, runs),
                    None => Footprint::dense(len, self.format),
                })
            }
            (Action::Create, body) => {
                Ok(Footprint::dense(body.link_target().map_or(0, <[u8]>::len) as u64, self.format))
            }
            _ => Ok::<_, Error>(Footprint::default()),
        };
        self.steps.iter().try_fold(Footprint::default(), |sum, step| Ok(sum.plus(blocks(step)?)))
    }

    fn blocks_of_new_directory(&self, id: NodeId) -> Footprint {
        Footprint::dense(self.size_of_new(id), self.format)
    }

    /// The inodes and blocks that a new filesystem needs for this plan, its root's included.
    pub fn needs(&self, gaps: Gaps) -> Result<(u64, Footprint)> {
        Ok((
            1 + self.new_inodes(),
            self.blocks_of_new_directory(NodeId::ROOT).plus(self.new_blocks(gaps)?),
        ))
    }

    pub fn root_size(&self) -> u64 {
        self.size_of_new(NodeId::ROOT)
    }
}

/// Gives an inode the attributes that a tree states.
pub(super) fn apply(settings: &Settings, attributes: &Attributes, inode: &mut Inode) {
    let largest = inode.format.largest_id;
    let narrow = |id: u64| id.try_into().ok().filter(|&id| id <= largest).unwrap_or(0);
    let time = |given: Option<i64>, old| given.map_or(old, |time| settings.clock.admit(time));
    inode.set_permissions(attributes.mode.unwrap_or(inode.permissions()));
    inode.uid = attributes.uid.map_or(inode.uid, narrow);
    inode.gid = attributes.gid.map_or(inode.gid, narrow);
    inode.atime = time(attributes.atime.or(attributes.mtime), inode.atime);
    inode.mtime = time(attributes.mtime, inode.mtime);
}
