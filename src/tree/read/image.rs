//! Files and directories in an image. They are read whole, so the image can then be closed.

use crate::base::{Error, ErrorKind, Result};
use crate::fs::{DirEntry, Filesystem, Walker, join};
use crate::index::Gaps;
use crate::tree::{Attributes, Body, Clash, NodeId, Tree};

impl Tree {
    /// A directory of an image and all under it. Any damage is an error.
    pub fn from_image(fs: &Filesystem, directory: impl AsRef<[u8]>) -> Result<Self> {
        let (mut tree, top) = (Self::new(), fs.entry(&directory)?);
        if !top.metadata.is_dir() {
            return Err(fs.at(directory.as_ref(), ErrorKind::NotADirectory.into()));
        }
        Error::all(tree.add_image("/", &mut Walker::new(fs), &top)?)?;
        Ok(tree)
    }

    /// Adds a file of an image, or a directory and all under it, at `path`.
    ///
    /// It takes all that can be read, and returns an error for each thing that is missing or has
    /// zeros in place of lost blocks.
    pub fn add_image(
        &mut self,
        path: impl AsRef<[u8]>,
        walker: &mut Walker<'_>,
        source: &DirEntry,
    ) -> Result<Vec<Error>> {
        let mut damage = Vec::new();
        let top = self.image_node(walker, source, &mut damage)?;
        let top = self.place(path.as_ref(), top, Clash::Refuse)?;
        let mut waiting = Vec::from_iter(
            source.metadata.is_dir().then(|| (source.clone(), top, path.as_ref().to_vec())),
        );
        while let Some((directory, parent, parent_path)) = waiting.pop() {
            let listing = walker.list(&directory);
            damage.extend(listing.errors);
            for entry in listing.entries {
                let id = self.image_node(walker, &entry, &mut damage)?;
                let path = join(&parent_path, entry.name());
                match self.attach(parent, entry.name(), id, path.len(), Clash::Refuse) {
                    Err(error) if self.names.is_spent() => {
                        return Err(walker.fs.at(&entry.path, error));
                    }
                    Err(error) => damage.push(walker.fs.at(&entry.path, error)),
                    Ok(id) if entry.metadata.is_dir() => waiting.push((entry, id, path)),
                    Ok(_) => {}
                }
            }
        }
        Ok(damage)
    }

    fn image_node(
        &mut self,
        walker: &mut Walker<'_>,
        entry: &DirEntry,
        damage: &mut Vec<Error>,
    ) -> Result<NodeId> {
        let inode = entry.metadata.inode;
        let identity = (walker.fs.serial(), entry.metadata.number.0.into());
        if let Some(&known) = self.identities.get(&identity) {
            return Ok(known);
        }
        // EPFL's tools leave modes at 0, and a copy with that mode would be of no use.
        let lacks_mode = !walker.fs.volume().variant.keeps_modes() && inode.permissions() == 0;
        let attributes = Attributes {
            mode: Some(inode.permissions()),
            creation_mode: lacks_mode.then_some(if inode.is_directory() { 0o755 } else { 0o644 }),
            uid: Some(inode.owner.uid.into()),
            gid: Some(inode.owner.gid.into()),
            atime: Some(inode.atime.0.into()),
            mtime: Some(inode.mtime.0.into()),
            links: None,
        };
        let body = match inode.device() {
            Some(device) => Body::device(inode.file_type(), device.major, device.minor),
            None if inode.is_directory() => return Ok(self.push(Body::directory(), attributes)),
            None => {
                let (content, error) = walker.salvage(entry);
                damage.extend(error);
                Body::File(self.hold(content, Gaps::Holes)?)
            }
        };
        let id = self.push(body, attributes);
        self.identities.insert(identity, id);
        Ok(id)
    }
}
