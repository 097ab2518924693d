//! What copying a tree onto the host would do.

use std::fs::File;
use std::path::Path;

use rustix::fs::{AtFlags, readlinkat, statat};

use super::CopyOptions;
use super::host::{mtime_of, open_if_identical};
use crate::base::Result;
use crate::tree::{Body, Data, Tree};

impl Tree {
    /// Tells [`on_copied`](CopyOptions::on_copied) of what [`extract`](Self::extract) would copy,
    /// and writes nothing. The directory need not exist.
    pub fn preview_extract(
        &self,
        directory: impl AsRef<Path>,
        options: &CopyOptions<'_>,
    ) -> Result<()> {
        let root = File::open(directory).ok();
        for visit in self.visit().skip(1) {
            let (path, data) = (&visit.path[1..], visit.node.data());
            let old = root
                .as_ref()
                .and_then(|root| Some((root, statat(root, path, AtFlags::SYMLINK_NOFOLLOW).ok()?)));
            let is_copied = match (&visit.node.body, old) {
                (body @ (Body::Device { .. } | Body::Foreign(_)), _)
                    if body.link_target().is_none() =>
                {
                    false
                }
                (_, None) => true,
                (Body::Foreign(_), Some((root, _))) if options.is_sync() => {
                    let old = readlinkat(root, path, Vec::new()).ok();
                    old.as_ref().map(|it| it.as_bytes()) != visit.node.body.link_target()
                }
                (Body::Directory(_), _) => !options.is_sync(),
                (_, Some((_, old))) if options.spares(&visit.node.attributes, mtime_of(&old)) => {
                    false
                }
                (_, Some((root, old))) => {
                    !options.skip_identical || open_if_identical(root, path, &old, data)?.is_none()
                }
            };
            if is_copied {
                options.copied(&visit.path, data.and_then(Data::len).unwrap_or(0));
            }
        }
        Ok(())
    }
}
