//! A tree of files, wherever it comes from or goes to.
//!
//! Host directories, images, tar archives, prototypes, device tables and manifests all read into
//! a [`Tree`], and images, host directories, archives and manifests are all written from one. So
//! building, copying and comparing are each written once.
//!
//! ```
//! use v6fs::tree::{Aspect, Tree};
//!
//! let mut old = Tree::new();
//! old.add_file("/etc/motd", &b"hello\n"[..])?;
//! old.add_dir("/tmp")?;
//!
//! let mut new = old.clone();
//! new.remove("/tmp")?;
//! assert_eq!(new.iter().count(), 3);
//! assert_eq!(old.compare(&new, &[])?[0].aspect, Aspect::Removed);
//!
//! let fs = v6fs::Builder::new().in_memory(&new)?;
//! assert_eq!(fs.read("/etc/motd")?, new.read("/etc/motd")?);
//! # Ok::<(), v6fs::Error>(())
//! ```

mod attributes;
mod compare;
mod data;
mod entries;
mod filter;
mod fit;
mod images;
mod kept;
mod node;
mod origins;
mod read;
mod read_ahead;
mod sources;
mod stored;
mod surplus;
mod write;

use std::collections::HashMap;
use std::io::{Read, Write};

use crate::base::{Context, Error, ErrorKind, Result, invalid, is_zero};
use crate::engine::Gaps;
use crate::files::{NameBudget, components, join};
use crate::format::{Dialect, Format, V6};
pub use crate::text::{Excludes, is_text};
pub use compare::{Aspect, Difference};
use data::{Data, StreamBudget};
pub use entries::TreeEntry;
pub use fit::FitOptions;
use kept::Keeper;
use node::{Attributes, Body, Node, NodeId};
pub use read::{HostOptions, Prototype, is_tar};
pub use sources::Sources;
pub use write::CopyOptions;
pub(crate) use write::{FlatFile, FlatTree, ImportPlan};

/// Files, directories and devices under one root, with their attributes and hard links.
///
/// A tree can hold what a format cannot; [`fit`](Self::fit) deals with that. It is always in the order
/// of its names' bytes, whatever order they came in. Host files, and those of a
/// [shared](crate::read::Walk::shared) image, are read when they are needed; the rest is in
/// memory, or past a few megabytes in a temporary file.
#[derive(Clone, Debug)]
pub struct Tree {
    /// The root comes first. A node that has lost all its names stays, unseen.
    nodes: Vec<Node>,
    /// Files that may turn up again under another name, by device or image, and inode.
    identities: HashMap<(u64, u64), NodeId>,
    names: NameBudget,
    keeper: Keeper,
    /// What it is meant for, which sets the limits for streams, ids and device tables.
    format: &'static Format,
    warnings: Vec<String>,
    /// The SHA-256 sum of the boot block that goes with these files, if that is to count.
    boot_sum: Option<String>,
}

/// One name in a tree.
struct Visit<'a> {
    /// With a leading `/`.
    path: Vec<u8>,
    parent: NodeId,
    /// Empty for the root, which is its own parent.
    name: &'a [u8],
    id: NodeId,
    node: &'a Node,
}

/// What happens when a name is taken. Two directories always merge.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Clash {
    LaterWins,
    Refuse,
}

impl Default for Tree {
    fn default() -> Self {
        Self::new()
    }
}

impl Tree {
    /// An empty directory.
    pub fn new() -> Self {
        Self {
            nodes: vec![Node::bare_directory()],
            identities: HashMap::new(),
            names: NameBudget::default(),
            keeper: Keeper::default(),
            format: V6,
            warnings: Vec::new(),
            boot_sum: None,
        }
    }

    /// Says which dialect the tree is meant for, in place of V6. From then on it takes streams,
    /// and ids in device tables, up to that dialect's limits.
    pub fn set_dialect(&mut self, dialect: Dialect) {
        self.format = dialect.nearest_format();
    }

    /// Adds a file with what `reader` yields, and any directories that are missing above it.
    pub fn add_file(&mut self, path: impl AsRef<[u8]>, reader: impl Read) -> Result<()> {
        let reader = reader.take(u64::from(self.format.largest_written()) + 1);
        let data =
            self.keep(reader, Gaps::Filled, |_, block| !is_zero(block)).at_name(path.as_ref())?;
        self.format.checked_size(data.len().unwrap_or(0)).at_name(path.as_ref())?;
        let id = self.push(Body::File(data), Attributes::default());
        self.place(path.as_ref(), id, Clash::Refuse).map(drop)
    }

    /// Adds a directory, and any that are missing above it. It may exist already.
    pub fn add_dir(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        let id = self.push(Body::directory(), Attributes::default());
        self.place(path.as_ref(), id, Clash::Refuse).map(drop)
    }

    /// Removes a name, and all that is under it.
    pub fn remove(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        self.detach(path.as_ref()).map(drop)
    }

    /// Moves a file, or a directory and all under it, to a path that is not taken. A directory
    /// may also take the place of a root that is otherwise empty.
    pub fn rename(&mut self, from: impl AsRef<[u8]>, to: impl AsRef<[u8]>) -> Result<()> {
        let to = to.as_ref();
        let (parent, name, id) = self.detach(from.as_ref())?;
        let is_root_empty = self[NodeId::ROOT].children().is_some_and(|it| it.is_empty());
        let moved = match self.find(to) {
            Some(NodeId::ROOT) if is_root_empty && self[id].is_directory() => {
                self.nodes.swap(NodeId::ROOT.0, id.0);
                Ok(())
            }
            Some(_) => Err(ErrorKind::AlreadyExists).at_name(to),
            None => self.place(to, id, Clash::Refuse).map(drop),
        };
        moved.inspect_err(|_| self[parent].insert(name, id))
    }

    /// Lays another tree over this one. Directories merge, and otherwise its names win.
    pub fn overlay(&mut self, other: Self) {
        let base = self.nodes.len();
        self.nodes.extend(other.nodes.into_iter().map(|node| node.moved_by(base)));
        self.warnings.extend(other.warnings);
        self.identities.clear();
        let mut merges = vec![(NodeId::ROOT, NodeId(base))];
        while let Some((ours, theirs)) = merges.pop() {
            self[ours].attributes = self[theirs].attributes.or(self[ours].attributes);
            for (name, child) in self[theirs].take_children() {
                match self.child(ours, &name) {
                    Some(old) if self[old].is_directory() && self[child].is_directory() => {
                        merges.push((old, child));
                    }
                    _ => self[ours].insert(&name, child),
                }
            }
        }
    }

    /// The bytes in all files. One with several names counts once.
    pub fn size(&self) -> u64 {
        let named = self.nodes.iter().zip(self.name_counts()).filter(|(_, names)| *names > 0);
        named.filter_map(|(node, _)| node.data()?.len()).fold(0, u64::saturating_add)
    }

    /// Has a disk's boot block count in [comparisons](Self::compare) and
    /// [manifests](Self::write_mtree).
    pub fn set_boot_block(&mut self, block: &[u8]) {
        self.boot_sum = Some(data::sum_of(block));
    }

    /// Whether a boot block goes with these files.
    pub fn has_boot_block(&self) -> bool {
        self.boot_sum.is_some()
    }

    /// What a user should be told of how the tree was read or fitted, since this was last called.
    pub fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }

    /// Writes the bytes of every file, one after the other.
    pub fn write_contents(&self, mut out: impl Write) -> Result<()> {
        let files = || self.visit().filter_map(|it| it.node.data());
        StreamBudget::default()
            .spend(files().filter_map(Data::len).fold(0, u64::saturating_add))?;
        files().try_for_each(|data| data.write_to(&mut out))
    }

    /// Takes a name out of its directory. Returns that directory, the name, and what it named.
    fn detach<'a>(&mut self, path: &'a [u8]) -> Result<(NodeId, &'a [u8], NodeId)> {
        let mut parents = components(path);
        let name = parents.next_back().unwrap_or_default();
        let parent = parents.try_fold(NodeId::ROOT, |directory, name| self.child(directory, name));
        let detached = parent.and_then(|parent| Some((parent, name, self[parent].remove(name)?)));
        detached.ok_or(ErrorKind::NotFound).at_name(path)
    }

    fn push(&mut self, body: Body, attributes: Attributes) -> NodeId {
        self.nodes.push(Node { body, attributes, origins: Default::default() });
        NodeId(self.nodes.len() - 1)
    }

    fn child(&self, directory: NodeId, name: &[u8]) -> Option<NodeId> {
        self[directory].children()?.get(name).copied()
    }

    fn find(&self, path: &[u8]) -> Option<NodeId> {
        components(path).try_fold(NodeId::ROOT, |directory, name| self.child(directory, name))
    }

    /// Names a node, making the directories above it as needed. Returns the node that now has the
    /// name: of a directory that merges into another, only the attributes are taken.
    fn place(&mut self, path: &[u8], id: NodeId, clash: Clash) -> Result<NodeId> {
        if components(path).any(|name| name == b"..") {
            return Err(invalid("climbs out with '..'")).at_name(path);
        }
        if path.contains(&0) {
            return Err(invalid("a name cannot hold a NUL")).at_name(path);
        }
        let (mut parents, mut directory, mut len) = (components(path), NodeId::ROOT, 0);
        let Some(name) = parents.next_back() else {
            return self.merge(NodeId::ROOT, id).ok_or(ErrorKind::IsADirectory).at_name(path);
        };
        for parent in parents {
            len += 1 + parent.len();
            directory = match self.child(directory, parent) {
                Some(existing) if self[existing].is_directory() => existing,
                Some(_) => return Err(ErrorKind::NotADirectory).at_name(path),
                None => {
                    let made = self.push(Body::directory(), Attributes::default());
                    self.attach(directory, parent, made, len, clash).at_name(path)?
                }
            };
        }
        self.attach(directory, name, id, len + 1 + name.len(), clash).at_name(path)
    }

    fn attach(
        &mut self,
        directory: NodeId,
        name: &[u8],
        id: NodeId,
        path_len: usize,
        clash: Clash,
    ) -> Result<NodeId> {
        self.names.spend(path_len)?;
        if let Some(existing) = self.child(directory, name) {
            if let Some(merged) = self.merge(existing, id) {
                return Ok(merged);
            }
            if clash == Clash::Refuse && existing != id {
                return Err(invalid("two files have this name"));
            }
        }
        self[directory].insert(name, id);
        Ok(id)
    }

    fn merge(&mut self, existing: NodeId, new: NodeId) -> Option<NodeId> {
        (self[existing].is_directory() && self[new].is_directory()).then(|| {
            self[existing].attributes = self[new].attributes.or(self[existing].attributes);
            existing
        })
    }

    /// Every name, the root first, and each directory before its entries.
    fn visit(&self) -> impl Iterator<Item = Visit<'_>> {
        let root = NodeId::ROOT;
        let mut waiting =
            vec![Visit { path: b"/".into(), parent: root, name: b"", id: root, node: &self[root] }];
        std::iter::from_fn(move || {
            let visit = waiting.pop()?;
            waiting.extend(visit.node.children().into_iter().flatten().rev().map(|(name, &id)| {
                Visit { path: join(&visit.path, name), parent: visit.id, name, id, node: &self[id] }
            }));
            Some(visit)
        })
    }

    /// How many names each node has in this tree.
    fn name_counts(&self) -> Vec<u64> {
        let mut counts = vec![0; self.nodes.len()];
        counts[NodeId::ROOT.0] = 1;
        let mut waiting = vec![NodeId::ROOT];
        while let Some(id) = waiting.pop() {
            for &child in self[id].children().into_iter().flat_map(|it| it.values()) {
                counts[child.0] += 1;
                waiting.push(child);
            }
        }
        counts
    }

    fn warn(&mut self, error: Error) {
        self.warnings.push(error.to_string());
    }
}
