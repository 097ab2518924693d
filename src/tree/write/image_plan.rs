//! Working out what copying a tree into an image takes, before anything is written.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};

use super::CopyOptions;
use crate::base::limits::MAX_LINKS;
use crate::base::{Error, ErrorKind, InodeNo, NumberSet, Result, invalid};
use crate::edit::Editor;
use crate::engine::{Content, Footprint, Gaps, Settings};
use crate::files::join;
use crate::format::{Dialect, ENTRY_SIZE, FileType, Format, Inode, Name, Owner, V6};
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
    /// How many entries and subdirectories each directory gains.
    gains: BTreeMap<NodeId, (usize, usize)>,
    format: &'static Format,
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
            Body::File(data) if old.file_type() == FileType::File => {
                let read = |offset, bytes: &mut [u8]| {
                    self.fs.volume().read_at(old, offset, bytes).map(drop)
                };
                Ok(data.len() == Some(old.size.into()) && data.equals(read)?)
            }
            Body::Device { kind, numbers } => {
                let old_numbers = old.device().map(|it| (it.major.into(), it.minor.into()));
                Ok(*kind == old.file_type() && *numbers == old_numbers)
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
    pub fn new(tree: &'a Tree, dialect: Dialect, target: Option<Target<'_>>) -> Result<Self> {
        tree.require_fit(dialect)?;
        let mut plan = Self {
            steps: Vec::new(),
            removals: Vec::new(),
            gains: BTreeMap::new(),
            format: dialect.format().unwrap_or(V6),
        };
        let top = target.map_or(Ok(plan.format.root), |it| it.top.stat.number.narrow())?;
        // Nodes that have a place, and the inode if it is one that exists.
        let mut placed = HashMap::from([(NodeId::ROOT, Some(top))]);
        let (mut overwritten, mut conflicts) = (NumberSet::default(), Vec::new());
        let mut visits = tree.visit();
        plan.steps.extend(visits.next().map(|root| (root, Action::Merge(top))));
        for visit in visits {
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
                    (_, FileType::File) if visit.node.data().is_some() => {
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
            let (entries, subdirectories) = self.gains.entry(visit.parent).or_default();
            *entries += 1;
            *subdirectories += usize::from(visit.node.is_directory());
        }
        self.steps.push((visit, action));
    }

    /// An error for each directory that exists, and would get more links than V6 counts.
    fn overfull_directories(&self, target: Target<'_>) -> Result<Vec<Error>> {
        let mut errors = Vec::new();
        for (visit, number) in self.merges() {
            let links = usize::from(target.fs.volume().inode(number)?.links);
            if links + self.gains_of(visit.id).1 > MAX_LINKS.into() {
                errors.push(target.at(visit, ErrorKind::TooManyLinks));
            }
        }
        Ok(errors)
    }

    pub(super) fn gains_of(&self, directory: NodeId) -> (usize, usize) {
        self.gains.get(&directory).copied().unwrap_or_default()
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
                Ok(match with_holes(data, gaps)? {
                    Some(content) => Footprint::of(content.len, self.format, content.blocks()),
                    None => Footprint::dense(data.len().unwrap_or(0), self.format),
                })
            }
            _ => Ok::<_, Error>(Footprint::default()),
        };
        self.steps.iter().try_fold(Footprint::default(), |sum, step| Ok(sum.plus(blocks(step)?)))
    }

    fn blocks_of_new_directory(&self, id: NodeId) -> Footprint {
        Footprint::dense(((2 + self.gains_of(id).0) * ENTRY_SIZE) as u64, self.format)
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
}

/// The content of a file that is to have holes.
pub(super) fn with_holes(data: &Data, gaps: Gaps) -> Result<Option<Cow<'_, Content>>> {
    Ok(match gaps {
        Gaps::Holes => Some(Cow::Owned(data.load()?.without_zeros())),
        Gaps::Filled if data.keeps_holes() => Some(data.load()?),
        Gaps::Filled => None,
    })
}

/// Gives an inode the attributes that a tree states.
pub(super) fn apply(settings: &Settings, attributes: &Attributes, inode: &mut Inode) {
    let id = |given: Option<u64>, old| given.map_or(old, |id| id.try_into().unwrap_or(0));
    let time = |given: Option<i64>, old| given.map_or(old, |time| settings.clock.admit(time));
    inode.set_permissions(attributes.mode.unwrap_or(inode.permissions()));
    let old = inode.owner();
    inode.set_owner(Owner { uid: id(attributes.uid, old.uid), gid: id(attributes.gid, old.gid) });
    inode.atime = time(attributes.atime.or(attributes.mtime), inode.atime);
    inode.mtime = time(attributes.mtime, inode.mtime);
}
