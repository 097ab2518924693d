//! Changing owners, modes and times throughout a tree.

use super::{Attributes, Body, Node, Tree};
use crate::base::Timestamp;
use crate::edit::ModeChange;
use crate::format::{Kind, Owner};

impl Tree {
    /// Makes this tree one that is copied as cp does without `-p`: owners and times are not
    /// carried over, and modes only for new files, and without set-id and sticky bits.
    pub fn forget_attributes(&mut self) {
        for Node { attributes, body, .. } in &mut self.nodes {
            let source_mtime = attributes.mtime.or(attributes.source_mtime);
            let source_mtime = source_mtime.filter(|_| !matches!(body, Body::Directory(_)));
            let creation_mode =
                attributes.creation_mode.or(attributes.mode).map(|mode| mode & 0o777);
            *attributes = Attributes { creation_mode, source_mtime, ..Attributes::default() };
        }
    }

    /// Gives everything this owner.
    pub fn set_owner(&mut self, owner: Owner) {
        self.set_ids(Some(owner.uid), Some(owner.gid));
    }

    /// Gives everything this user, this group, or both.
    pub fn set_ids(&mut self, uid: Option<u8>, gid: Option<u8>) {
        self.set_wide_ids(uid.map(u16::from), gid.map(u16::from));
    }

    /// Like [`set_ids`](Self::set_ids), for the formats whose ids go past 255.
    pub fn set_wide_ids(&mut self, uid: Option<u16>, gid: Option<u16>) {
        self.edit_described(|it| {
            it.uid = uid.map(u64::from).or(it.uid);
            it.gid = gid.map(u64::from).or(it.gid);
        });
    }

    /// Gives everything this time.
    pub fn set_times(&mut self, time: Timestamp) {
        self.edit_described(|it| (it.atime, it.mtime) = (Some(time.0.into()), Some(time.0.into())));
    }

    /// Changes the mode of everything but directories and symbolic links.
    pub fn change_file_modes(&mut self, change: &ModeChange) {
        for Node { attributes, .. } in self
            .nodes
            .iter_mut()
            .filter(|node| !matches!(node.body.kind(), Kind::Directory | Kind::Symlink))
        {
            let mode = attributes.mode.or(attributes.creation_mode).unwrap_or(0o644);
            attributes.mode = Some(change.apply(mode, false));
        }
    }

    /// Clears these bits from every mode.
    pub fn clear_mode_bits(&mut self, mask: u16) {
        for Node { attributes, .. } in &mut self.nodes {
            let modes = attributes.mode.iter_mut().chain(&mut attributes.creation_mode);
            modes.for_each(|mode| *mode &= !mask);
        }
    }

    /// A directory that is only there to hold others may exist already, and is left as it is.
    fn edit_described(&mut self, edit: impl Fn(&mut Attributes)) {
        let described = self
            .nodes
            .iter_mut()
            .filter(|it| !it.is_directory() || it.attributes != Attributes::default());
        described.for_each(|node| edit(&mut node.attributes));
    }
}
