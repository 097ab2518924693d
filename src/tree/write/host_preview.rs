//! What copying a tree onto the host would do.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::fs::{AtFlags, readlinkat, statat};

use super::CopyOptions;
use super::host_existing::{may_replace, mtime_of, open_if_identical};
use super::host_names::Protected;
use crate::base::{Context, Error, Result};
use crate::tree::{Body, Data, Tree};

impl Tree {
    /// Tells [`on_copied`](CopyOptions::on_copied) of what [`extract`](Self::extract) would copy,
    /// and writes nothing. The directory need not exist. It fails for the files that would not be
    /// replaced, unless they are among the paths that are to be `removed` first.
    pub fn preview_extract(
        &self,
        directory: impl AsRef<Path>,
        options: &CopyOptions<'_>,
        removed: &[Vec<u8>],
    ) -> Result<()> {
        let directory = directory.as_ref();
        let root = File::open(directory).ok();
        let protected = Protected::new(&options.protected);
        let removed: HashSet<_> = removed.iter().map(|it| &it[..]).collect();
        let mut errors = Vec::new();
        for visit in self.visit().skip(1) {
            let (path, data) = (&visit.path[1..], visit.node.data());
            let old = root
                .as_ref()
                .filter(|_| !removed.contains(path))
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
            let allowed = match old.filter(|_| is_copied && !visit.node.is_directory()) {
                Some((root, old)) => may_replace((root, path), &visit, &old, options, &protected),
                None => Ok(is_copied),
            };
            match allowed.at_path(&directory.join(OsStr::from_bytes(path))) {
                Ok(true) => options.copied(&visit.path, data.and_then(Data::len).unwrap_or(0)),
                Ok(false) => {}
                Err(error) => errors.push(error),
            }
        }
        Error::all(errors)
    }
}
