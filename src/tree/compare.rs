//! Comparing two trees by what they hold, and not by how it is laid out.

use super::data::Sums;
use super::{Body, Data, NodeId, Tree};
use crate::base::{Context, Result, Timestamp, escape, escape_text};
use crate::files::{Kind, join};
use std::collections::{BTreeSet, HashSet};
use std::fmt;
use std::time::Duration;

/// Larger files, and more files than this, get no patch.
const PATCH_FILE_SIZE: u64 = 1 << 20;
const PATCHES: usize = 100;
const PATCH_LINES: usize = 40;
const PATCH_LINE_BYTES: usize = 400;
/// After this long a patch is made coarser, though still right.
const PATCH_TIME: Duration = Duration::from_millis(50);

/// A way in which two files can differ. It prints as its name in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Aspect {
    /// Only the first tree has the path. What is under it is not listed.
    Removed,
    /// Only the second tree has it.
    Added,
    /// The kind of file.
    Type,
    /// The bytes, or the target of a symbolic link.
    Content,
    /// The numbers of a device.
    Device,
    /// The permission, set-id and sticky bits.
    Mode,
    /// The user or group.
    Owner,
    /// How many names a file has within the tree.
    Links,
    /// The time of last modification.
    Mtime,
    /// The boot block, where both trees [have one](Tree::set_boot_block). Its path is `/`.
    Boot,
}

impl fmt::Display for Aspect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// One difference between two trees. It prints as one line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// From the trees' roots, with a leading `/`.
    pub path: Vec<u8>,
    /// What differs.
    pub aspect: Aspect,
    /// The value in the first tree, in words.
    pub old: Option<String>,
    /// The value in the second.
    pub new: Option<String>,
    /// The first hunks of a unified diff, safe to show, where both files are text and at hand.
    pub patch: Option<String>,
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", escape(&self.path), self.aspect)?;
        match (&self.old, &self.new) {
            (Some(old), Some(new)) => write!(f, " differs: {old} -> {new}"),
            (Some(only), None) => write!(f, " ({only}, only in the first)"),
            (None, Some(only)) => write!(f, " ({only}, only in the second)"),
            (None, None) => Ok(()),
        }
    }
}

struct Side<'a> {
    tree: &'a Tree,
    name_counts: Vec<u64>,
    sums: Sums,
    looked_at: HashSet<NodeId>,
}

impl Side<'_> {
    /// Comparing bytes is quickest, but a file with many names is better hashed once.
    fn is_first_look(&mut self, id: NodeId) -> bool {
        self.looked_at.insert(id)
    }

    /// What can be told of a node without reading it. What is absent is not compared.
    fn describe(&self, id: NodeId, aspect: Aspect, other: &super::Attributes) -> Option<String> {
        let node = &self.tree[id];
        let it = node.attributes;
        // Of an owner, only what both sides know counts.
        let known = |id: Option<u64>, other: Option<u64>| {
            other.and(id).map_or("?".into(), |id| id.to_string())
        };
        match (aspect, &node.body) {
            (Aspect::Device, Body::Device { numbers, .. }) => {
                numbers.map(|(major, minor)| format!("{major},{minor}"))
            }
            (Aspect::Content, body) => body.link_target().map(escape),
            // The host gives every link the same mode.
            (Aspect::Mode, body) if body.kind() == Kind::Symlink => None,
            (Aspect::Mode, _) => it.mode.map(|mode| format!("{mode:04o}")),
            (Aspect::Owner, _) => {
                Some(format!("{}:{}", known(it.uid, other.uid), known(it.gid, other.gid)))
            }
            (Aspect::Links, Body::Directory(_)) => None,
            (Aspect::Links, _) => Some(it.links.unwrap_or(self.name_counts[id.0]))
                .filter(|&it| it > 0)
                .map(|it| it.to_string()),
            (Aspect::Mtime, _) => it.mtime.map(|time| {
                u32::try_from(time).map_or(time.to_string(), |it| Timestamp(it).to_string())
            }),
            _ => None,
        }
    }
}

impl Tree {
    /// How `other` differs from this tree, in the order of the paths.
    ///
    /// Inode numbers, holes, the order of entries and access times never count, nor does anything
    /// that one side leaves unsaid, such as the owners of a host directory read without them.
    pub fn compare(&self, other: &Self, ignored: &[Aspect]) -> Result<Vec<Difference>> {
        let [mut old, mut new] = [self, other].map(|tree| Side {
            tree,
            name_counts: tree.name_counts(),
            sums: Sums::default(),
            looked_at: HashSet::new(),
        });
        let (mut differences, mut patches_left) = (Vec::new(), PATCHES);
        let mut waiting = vec![(b"/".to_vec(), Some(NodeId::ROOT), Some(NodeId::ROOT))];
        if let (Some(was), Some(is)) = (&self.boot_sum, &other.boot_sum)
            && was != is
            && !ignored.contains(&Aspect::Boot)
        {
            let [old, new] = [was, is].map(|sum| Some(format!("sha256 {}", &sum[..16])));
            differences.push(Difference {
                path: b"/".into(),
                aspect: Aspect::Boot,
                old,
                new,
                patch: None,
            });
        }
        while let Some((path, ours, theirs)) = waiting.pop() {
            let sides = [ours.map(|id| self[id].attributes), theirs.map(|id| other[id].attributes)];
            let is_excused = match sides {
                [Some(one), Some(two)] => one.only_exists || two.only_exists,
                [only, other] => only.or(other).is_some_and(|it| it.is_optional),
            };
            let mut note = |aspect, old, new, patch| {
                if !ignored.contains(&aspect) && !is_excused {
                    differences.push(Difference { path: path.clone(), aspect, old, new, patch });
                }
            };
            let types = (
                ours.map(|id| self[id].body.type_name()),
                theirs.map(|id| other[id].body.type_name()),
            );
            let (Some(ours), Some(theirs), true) = (ours, theirs, types.0 == types.1) else {
                let aspect = if theirs.is_none() {
                    Aspect::Removed
                } else if ours.is_none() {
                    Aspect::Added
                } else {
                    Aspect::Type
                };
                note(aspect, types.0.map(Into::into), types.1.map(Into::into), None);
                continue;
            };
            if let (Some(one), Some(two)) = (self[ours].data(), other[theirs].data())
                && !ignored.contains(&Aspect::Content)
                && let Some([was, is]) =
                    tell_apart((&mut old, ours, one), (&mut new, theirs, two)).at_name(&path)?
            {
                let patch = if patches_left > 0 { patch(one, two)? } else { None };
                patches_left -= usize::from(patch.is_some());
                note(Aspect::Content, Some(was), Some(is), patch);
            }
            for aspect in [
                Aspect::Content,
                Aspect::Device,
                Aspect::Mode,
                Aspect::Owner,
                Aspect::Links,
                Aspect::Mtime,
            ] {
                let was = old.describe(ours, aspect, &other[theirs].attributes);
                let is = new.describe(theirs, aspect, &self[ours].attributes);
                if was.is_some() && is.is_some() && was != is {
                    note(aspect, was, is, None);
                }
            }
            if sides.iter().flatten().any(|it| it.ignores_entries) {
                continue;
            }
            let children = [self[ours].children(), other[theirs].children()];
            let names: BTreeSet<_> =
                children.into_iter().flatten().flat_map(|it| it.keys()).collect();
            waiting.extend(names.into_iter().rev().map(|name| {
                (join(&path, name), self.child(ours, name), other.child(theirs, name))
            }));
        }
        Ok(differences)
    }
}

type File<'a, 'tree> = (&'a mut Side<'tree>, NodeId, &'a Data);

/// Words for each of two files, unless they are alike as far as can be known.
fn tell_apart(one: File<'_, '_>, two: File<'_, '_>) -> Result<Option<[String; 2]>> {
    if let (Some(was), Some(is)) = (one.2.len(), two.2.len())
        && was != is
    {
        return Ok(Some([was, is].map(|len| format!("size {len}"))));
    }
    if one.2.can_load() && two.2.can_load() && one.0.is_first_look(one.1) {
        let (was, is) = (one.2.load()?, two.2.load()?);
        if was.runs == is.runs || was.without_zeros().runs == is.without_zeros().runs {
            return Ok(None);
        }
    }
    Ok(match (one.0.sums.of(one.1, one.2)?, two.0.sums.of(two.1, two.2)?) {
        (Some(was), Some(is)) if was != is => {
            Some([was, is].map(|sum| format!("sha256 {}", &sum[..16])))
        }
        _ => None,
    })
}

fn patch(old: &Data, new: &Data) -> Result<Option<String>> {
    let (Some(old), Some(new)) = (text_of(old)?, text_of(new)?) else { return Ok(None) };
    let diff = similar::TextDiff::configure().timeout(PATCH_TIME).diff_lines(&old, &new);
    let full = diff.unified_diff().context_radius(2).to_string();
    let mut lines = full.split_inclusive('\n');
    let mut patch: String = lines.by_ref().take(PATCH_LINES).collect();
    if let more @ 1.. = lines.count() {
        patch += &format!("... and {more} more lines\n");
    }
    Ok(Some(patch).filter(|patch| !patch.is_empty()))
}

/// A file as lines that are safe to show, if it is text.
fn text_of(data: &Data) -> Result<Option<String>> {
    if matches!(data, Data::Described { .. }) || data.len().is_none_or(|len| len > PATCH_FILE_SIZE)
    {
        return Ok(None);
    }
    let bytes = data.load()?.to_vec();
    if bytes.contains(&0) {
        return Ok(None);
    }
    let mut text = String::new();
    for line in bytes.split_inclusive(|&byte| byte == b'\n') {
        let (shown, rest) = line.split_at(line.len().min(PATCH_LINE_BYTES));
        text += &escape_text(shown);
        if !rest.is_empty() {
            text += &format!("... ({:08x})\n", crc32fast::hash(rest));
        }
    }
    Ok(Some(text))
}
