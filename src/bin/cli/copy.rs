//! Host operands as sources of a copy, which v6cp and v6edit's `put` share.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use v6fs::escape;
use v6fs::tree::{HostOptions, Sources};

use super::show;

/// Where in the tree a source that is spelled like this goes.
pub fn place(
    sources: &mut Sources,
    spelled: &[u8],
    is_dir: bool,
    is_recursive: bool,
) -> Result<Vec<u8>> {
    ensure!(is_recursive || !is_dir, "{}: is a directory; -r copies one", escape(spelled));
    Ok(sources.place(spelled, is_dir))
}

pub fn add_host(
    sources: &mut Sources,
    source: &Path,
    options: &HostOptions,
    is_recursive: bool,
) -> Result<()> {
    if source == Path::new("-") {
        let place = sources
            .place_unnamed()
            .context("standard input has no name, so it must be the only source")?;
        let added = sources.tree.add_file(place, std::io::stdin().lock());
        return added.map_err(|error| renamed(&error, "standard input"));
    }
    // Without -r, cp takes the bytes of whatever it is given: through a link, or from a pipe.
    let mut options = options.clone();
    options.follow_symlinks |= !is_recursive;
    let metadata =
        if options.follow_symlinks { source.metadata() } else { source.symlink_metadata() };
    let metadata = metadata.with_context(|| show(source))?;
    let place = place(sources, source.as_os_str().as_bytes(), metadata.is_dir(), is_recursive)?;
    if is_recursive || metadata.is_file() {
        return Ok(sources.tree.add_host(place, source, &options)?);
    }
    let (_, reader) = super::files::input(source)?;
    sources.tree.add_file(place, reader).map_err(|error| renamed(&error, &show(source)))
}

fn renamed(error: &v6fs::Error, name: &str) -> anyhow::Error {
    anyhow::anyhow!("{name}: {}", error.kind())
}
