//! Files and directories in an image.

use crate::base::{Error, ErrorKind, Result};
use crate::engine::Gaps;
use crate::files::{
    Detours, Entry, FileNo, Kind, ReadFs, Stat, Walk, join, require_well_read_inode,
};
use crate::format::FileType;
use crate::tree::node::Foreign;
use crate::tree::stored::StoredFile;
use crate::tree::{Attributes, Body, Clash, Data, Excludes, NodeId, Tree};

impl Tree {
    /// Adds a file of an image, or a directory and all under it, at `path`. From a
    /// [shared](Walk::shared) walk, the files' bytes stay in the image until they are needed.
    ///
    /// It takes all that can be read, and returns an error for each thing that is missing or has
    /// zeros in place of lost blocks.
    pub fn add_from(
        &mut self,
        path: impl AsRef<[u8]>,
        walk: &mut Walk<'_>,
        source: &Entry,
    ) -> Result<Vec<Error>> {
        self.add_from_except(path, walk, source, &Excludes::default())
    }

    /// Like [`add_from`](Self::add_from), but for what `excludes` covers by its path under
    /// `source`.
    pub fn add_from_except(
        &mut self,
        path: impl AsRef<[u8]>,
        walk: &mut Walk<'_>,
        source: &Entry,
        excludes: &Excludes,
    ) -> Result<Vec<Error>> {
        self.add_walked(path.as_ref(), walk, source, excludes)
    }

    fn add_walked(
        &mut self,
        path: &[u8],
        walk: &mut Walk<'_>,
        source: &Entry,
        excludes: &Excludes,
    ) -> Result<Vec<Error>> {
        let mut damage = Vec::new();
        let top = self.image_node(walk, source, &mut damage)?;
        let top = self.place(path, top, Clash::Refuse)?;
        let mut waiting = Vec::new();
        if source.stat.is_dir() {
            waiting.push((source.clone(), top, path.to_vec(), 0));
        }
        // The directory being read, and those above it.
        let mut ancestors = Vec::new();
        let mut detours = Detours::default();
        while let Some((directory, parent, parent_path, depth)) = waiting.pop() {
            ancestors.truncate(depth);
            if walk.follows_links && !ancestors.contains(&directory.stat.number) {
                walk.allow_again(directory.stat.number);
            }
            ancestors.push(directory.stat.number);
            let listing = walk.list(&directory);
            damage.extend(listing.errors);
            for mut entry in listing.entries {
                let is_followed =
                    walk.follows_links && follow(walk.fs, &mut entry, &ancestors, &mut detours)?;
                if excludes.covers(&entry.path[source.path.len()..], entry.stat.is_dir()) {
                    self[parent].origins.note_excluded(entry.name());
                    continue;
                }
                let mut id = self.image_node(walk, &entry, &mut damage)?;
                if is_followed && !entry.stat.is_dir() {
                    // As with cp -L, what a link leads to is a copy.
                    id = self.push(self[id].body.clone(), self[id].attributes);
                }
                let path = join(&parent_path, entry.name());
                match self.attach(parent, entry.name(), id, path.len(), Clash::Refuse) {
                    Err(error) if self.names.is_spent() => return Err(walk.at(&entry.path, error)),
                    Err(error) => damage.push(walk.at(&entry.path, error)),
                    Ok(id) if entry.stat.is_dir() => waiting.push((entry, id, path, depth + 1)),
                    Ok(_) => {}
                }
            }
        }
        Ok(damage)
    }

    /// Takes the bytes of the files that are still in images, so that the tree no longer keeps those
    /// images locked.
    pub fn release_images(&mut self) -> Result<()> {
        for id in (0..self.nodes.len()).map(NodeId) {
            if let Some(Data::Stored(fs, file)) =
                self[id].data().filter(|it| matches!(it, Data::Stored(..))).cloned()
            {
                self[id].body =
                    Body::File(self.keep_pieces(file.len, |keep| file.pieces(&*fs, keep))?);
            }
        }
        Ok(())
    }

    fn image_node(
        &mut self,
        walk: &mut Walk<'_>,
        entry: &Entry,
        damage: &mut Vec<Error>,
    ) -> Result<NodeId> {
        let stat = &entry.stat;
        let identity = (walk.fs.serial(), stat.number.get().into());
        if let Some(&known) = self.identities.get(&identity) {
            return Ok(known);
        }
        if let Err(error) = require_well_read_inode(walk.fs, stat.number) {
            damage.push(walk.at(&entry.path, error));
        }
        let (major, minor) = stat.device.unwrap_or_default();
        let body = match stat.kind {
            Kind::Directory => return Ok(self.push(Body::directory(), attributes_of(stat))),
            Kind::CharDevice => Body::device(FileType::CharDevice, major, minor),
            Kind::BlockDevice => Body::device(FileType::BlockDevice, major, minor),
            Kind::File => Body::File(self.image_data(walk, entry, damage)?),
            Kind::Symlink => match walk.fs.read_link(stat.number) {
                Ok(target) => self.names.spend(target.len()).map(|()| Body::symlink(target))?,
                Err(error) => {
                    damage.push(walk.at(&entry.path, error));
                    Body::Foreign(Foreign::Symlink(None))
                }
            },
            kind => Body::bare(kind),
        };
        let id = self.push(body, attributes_of(stat));
        self.identities.insert(identity, id);
        Ok(id)
    }

    fn image_data(
        &mut self,
        walk: &mut Walk<'_>,
        entry: &Entry,
        damage: &mut Vec<Error>,
    ) -> Result<Data> {
        let extents = walk.extents(entry);
        damage.extend(extents.damage);
        let file = StoredFile { file: entry.stat.number, len: extents.len, stored: extents.stored };
        if let Some(fs) = walk.shared {
            return Ok(Data::Stored(fs.clone(), file));
        }
        match self.keep_pieces(file.len, |keep| file.pieces(walk.fs, keep)) {
            Err(error) if !matches!(error.kind(), ErrorKind::LimitExceeded(_)) => {
                damage.push(walk.at(&entry.path, error));
                Ok(Data::Kept(Default::default(), Gaps::Holes))
            }
            outcome => outcome,
        }
    }
}

/// Puts what a symbolic link leads to in its place. Returns whether it has.
fn follow(
    fs: &dyn ReadFs,
    entry: &mut Entry,
    ancestors: &[FileNo],
    detours: &mut Detours,
) -> Result<bool> {
    match detours.target_of(fs, entry)?.filter(|it| !ancestors.contains(&it.number)) {
        Some(target) => entry.stat = target,
        None => return Ok(false),
    }
    Ok(true)
}

fn attributes_of(stat: &Stat) -> Attributes {
    // A copy with a mode of 0 would be of no use.
    let usual_mode = if stat.is_dir() { 0o755 } else { 0o644 };
    Attributes {
        mode: Some(stat.mode),
        creation_mode: stat.lacks_mode.then_some(usual_mode),
        uid: Some(stat.uid.into()),
        gid: Some(stat.gid.into()),
        atime: Some(stat.atime().0),
        mtime: Some(stat.mtime().0),
        ..Attributes::default()
    }
}
