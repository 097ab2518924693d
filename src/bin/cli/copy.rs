//! Host operands as sources of a copy, which v6cp and v6edit's `put` share.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use v6fs::escape;
use v6fs::tree::{HostOptions, Sources};

use super::show;

/// Where in the tree a source that is spelled like this goes, unless it is excluded.
pub fn place(
    sources: &mut Sources,
    spelled: &[u8],
    is_dir: bool,
    is_recursive: bool,
) -> Result<Option<Vec<u8>>> {
    if sources.excludes_for(spelled).covers(b"", is_dir) {
        return Ok(None);
    }
    ensure!(is_recursive || !is_dir, "{}: is a directory; -r copies one", escape(spelled));
    Ok(Some(sources.place(spelled, is_dir)))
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
        let added = sources.tree.add_file(place, super::files::input(source)?.1);
        return added.map_err(|error| renamed(&error, "standard input"));
    }
    // Without -r, cp takes the bytes of whatever it is given: through a link, or from a pipe.
    let mut options = options.clone();
    options.follow_symlinks |= !is_recursive;
    let metadata =
        if options.follow_symlinks { source.metadata() } else { source.symlink_metadata() };
    let metadata = metadata.with_context(|| show(source))?;
    let spelled = source.as_os_str().as_bytes();
    let Some(place) = place(sources, spelled, metadata.is_dir(), is_recursive)? else {
        return Ok(());
    };
    options.excludes = sources.excludes_for(spelled);
    if is_recursive || metadata.is_file() {
        return Ok(sources.tree.add_host(place, source, &options)?);
    }
    let (_, reader) = super::files::input(source)?;
    sources.tree.add_file(place, reader).map_err(|error| renamed(&error, &show(source)))
}

/// Fails if the one source is the image itself, which would copy nothing.
pub fn require_other_than(image: &Path, sources: &[impl AsRef<Path>]) -> Result<()> {
    let name = show(image);
    ensure!(
        !matches!(sources, [only] if super::files::is_same_file(only.as_ref(), image)),
        "{name}: is the image itself; a source in it is written {name}:/PATH"
    );
    Ok(())
}

fn renamed(error: &v6fs::Error, name: &str) -> anyhow::Error {
    anyhow::anyhow!("{name}: {}", error.cause_in_words())
}
