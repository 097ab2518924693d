//! The host files that belong to the images which a copy reads, and which it must never delete.

use std::fs::Metadata;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::write::Protected;

pub(super) struct Images {
    files: Protected,
    true_paths: Vec<PathBuf>,
    /// The true path of each symbolic link through which the user has named an image.
    links: Vec<PathBuf>,
}

impl Images {
    pub fn at(paths: &[PathBuf]) -> Self {
        let true_paths = paths.iter().filter_map(|it| it.canonicalize().ok()).collect();
        Self { files: Protected::new(paths), true_paths, links: links_on_the_way(paths) }
    }

    /// Whether this true path is an image, an undo file of one, or a link that leads to one.
    pub fn need(&self, path: &Path, metadata: &Metadata) -> bool {
        let is_beside = |image: &PathBuf| {
            let rest = path.as_os_str().as_bytes().strip_prefix(image.as_os_str().as_bytes());
            rest.is_some_and(|it| matches!(it, b"" | b".v6undo") || it.starts_with(b".before-fsck"))
        };
        let is_image = |it: &Metadata| {
            let name = path.file_name().unwrap_or_default().as_bytes();
            self.files.has(name, (it.dev(), it.ino()), it.len(), it.mtime())
        };
        is_image(metadata)
            || metadata.is_symlink() && path.metadata().is_ok_and(|it| is_image(&it))
            || self.links.iter().any(|link| link == path)
            || self.true_paths.iter().any(is_beside)
    }
}

/// The symbolic links that the host follows to reach these paths.
fn links_on_the_way(paths: &[PathBuf]) -> Vec<PathBuf> {
    let mut links = Vec::new();
    let mut waiting: Vec<_> = paths.iter().map(|path| Path::new(".").join(path)).collect();
    while let Some(path) = waiting.pop() {
        for step in path.ancestors() {
            let Ok(target) = step.read_link() else { continue };
            let Some(Ok(directory)) = step.parent().map(Path::canonicalize) else { continue };
            let link = directory.join(step.file_name().unwrap_or_default());
            if !links.contains(&link) {
                links.push(link);
                waiting.push(directory.join(target));
            }
        }
    }
    links
}
