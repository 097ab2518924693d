//! Reading the sources. The files of an image stay in it until they are written.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use v6fs::read::{self, Entry, Kind, ReadFs, Walk};
use v6fs::tree::Sources;
use v6fs::{Dialect, ErrorKind};

use crate::cli::copy;
use crate::cli::operand::InImage;
use crate::cli::{complain, say, show, usage};
use crate::slips::warn_of_trailing_slash;
use crate::soundness::has_all_its_names;
use crate::{Args, Target};

pub struct Gathered {
    pub sources: Sources,
    /// How many have been read.
    pub count: usize,
    pub images: Vec<PathBuf>,
    /// Its accounts name the owners of a copy onto the host.
    pub first_image: Option<Arc<dyn ReadFs>>,
    /// Whether a source is missing altogether. That has been said.
    pub has_failures: bool,
    /// Whether part of one could not be read. That has been said too.
    pub has_damage: bool,
}

pub fn gather(operands: &[OsString], target: &Target<'_>, args: &Args) -> Result<Gathered> {
    let (mut on_host, mut in_images, mut images) = (Vec::new(), Vec::new(), BTreeMap::new());
    if let Target::Image(inside) = target {
        copy::require_other_than(&inside.image, operands)?;
    }
    for operand in operands {
        match (InImage::parse(operand), target) {
            (Some(inside), _) => in_images.push(inside),
            (None, Target::Image(inside)) => on_host.push((Path::new(operand), &inside.image)),
            (None, _) => {
                let source = show(operand.as_ref());
                return Err(usage(format!(
                    "neither {source} nor the target is in an image; write IMAGE:/PATH"
                )));
            }
        }
    }
    let mut has_damage = false;
    for InImage { image: path, .. } in &in_images {
        if !images.contains_key(path) {
            let image = args.opening.at_offset(args.source_offset).options(path).open_any(path)?;
            has_damage |= args.delete && !has_all_its_names(&image, path);
            images.insert(path.clone(), image.into_files());
        }
    }
    let matches: Vec<_> =
        in_images.iter().map(|it| (it, read::glob(&*images[&it.image], &it.path))).collect();
    let count =
        on_host.len() + matches.iter().map(|(_, found)| found.entries.len().max(1)).sum::<usize>();
    let mut sources = Sources::new(count);
    if let Some((_, image)) =
        on_host.iter().find(|(source, _)| !source.is_file() && !source.is_dir())
    {
        sources.tree.set_dialect(dialect_of(image, args));
    }
    sources.keeps_parents = args.parents;
    sources.makes_target = args.mkpath;
    sources.replaces_target = args.no_target_directory;
    sources.excludes = args.excluding.read()?;
    let mut gathered = Gathered {
        sources,
        count: 0,
        images: images.keys().cloned().collect(),
        first_image: in_images.first().map(|it| images[&it.image].clone()),
        has_failures: false,
        has_damage,
    };

    for (source, image) in on_host {
        warn_of_trailing_slash(source.as_os_str().as_bytes(), args);
        let mut options = args.fitting.host_options(image);
        options.keep_owners = args.preserve;
        let outcome = copy::add_host(&mut gathered.sources, source, &options, args.recursive);
        gathered.note(outcome)?;
    }
    for (inside, found) in matches {
        warn_of_trailing_slash(&inside.path, args);
        found.errors.iter().for_each(say);
        gathered.has_failures |= found.entries.is_empty();
        gathered.has_damage |= !found.errors.is_empty();
        let mut walk =
            Walk::shared(&images[&inside.image]).following_links(args.fitting.dereference);
        for mut entry in found.entries {
            // As with cp, a link that is named is followed, unless the copy is recursive.
            if entry.stat.kind == Kind::Symlink && (!args.recursive || args.fitting.dereference) {
                match read::followed(&*images[&inside.image], &entry.path) {
                    Ok(target) => entry.stat = target.stat,
                    Err(error) => {
                        gathered.note(Err(error.into()))?;
                        continue;
                    }
                }
            }
            let outcome = gathered.add_entry(
                inside,
                &mut walk,
                &entry,
                matches!(target, Target::Stream(_)),
                args,
            );
            gathered.note(outcome)?;
        }
    }
    Ok(gathered)
}

/// A stream is read before its target is locked, and only as far as the target could hold. If the
/// target cannot be looked at just now, it is taken to have the widest format.
fn dialect_of(image: &Path, args: &Args) -> Dialect {
    let mut options = args.opening.options(image);
    options.lock_timeout(std::time::Duration::ZERO).on_notice(|_| {});
    options.edit(image).map_or(Dialect::Bsd211, |fs| fs.dialect())
}

impl Gathered {
    fn note(&mut self, outcome: Result<()>) -> Result<()> {
        let is_limit = |it: &v6fs::Error| matches!(it.kind(), ErrorKind::LimitExceeded(_));
        match outcome {
            Ok(()) => self.count += 1,
            Err(error) if error.downcast_ref().is_some_and(is_limit) => return Err(error),
            Err(error) => {
                complain(&error);
                self.has_failures = true;
            }
        }
        Ok(())
    }

    fn add_entry(
        &mut self,
        inside: &InImage,
        walk: &mut Walk<'_>,
        entry: &Entry,
        is_stream: bool,
        args: &Args,
    ) -> Result<()> {
        let last = inside.path.rsplit(|&byte| byte == b'/').find(|name| !name.is_empty());
        let end: &[u8] = match last {
            Some(b"." | b"..") => b"/.",
            _ if inside.path.ends_with(b"/") => b"/",
            _ => b"",
        };
        let spelled = [&entry.path, end].concat();
        let excludes = self.sources.excludes_for(&spelled);
        let place = if is_stream {
            ensure!(
                entry.stat.is_file(),
                "{}: is not a regular file; --tar can carry it",
                inside.show(&entry.path)
            );
            // A tree is in the order of its names.
            (!excludes.covers(b"", false)).then(|| format!("{:020}", self.count).into())
        } else {
            copy::place(&mut self.sources, &spelled, entry.stat.is_dir(), args.recursive)?
        };
        let Some(place) = place else { return Ok(()) };
        let damage = self.sources.tree.add_from_except(place, walk, entry, &excludes)?;
        damage.iter().for_each(say);
        self.has_damage |= !damage.is_empty();
        Ok(())
    }
}
