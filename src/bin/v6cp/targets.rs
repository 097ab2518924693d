//! Writing what has been gathered.

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::Mutex;

use anyhow::{Result, ensure};
use v6fs::tree::{CopyOptions, Sources, Tree};
use v6fs::{escape, escape_text};

use crate::Args;
use crate::cli::operand::InImage;
use crate::cli::progress::Progress;
use crate::cli::{self, show};
use crate::sources::Gathered;

/// Runs a copy under a progress bar. With -v, names what it copied once it has succeeded.
fn observed<T>(
    tree: &Tree,
    directory: &str,
    args: &Args,
    copy: impl FnOnce(CopyOptions<'_>) -> Result<T>,
) -> Result<T> {
    let (progress, copied) = (Progress::new(tree.size()), Mutex::new(Vec::new()));
    let observe = |path: &[u8], bytes| {
        progress.advance(bytes);
        if let Some(Ok(mut copied)) = (args.verbose && path != b"/").then(|| copied.lock()) {
            copied.push(escape(path));
        }
    };
    let mut options = CopyOptions::default();
    options.no_clobber = args.no_clobber;
    options.careful = !args.force;
    options.on_copied = Some(&observe);
    let outcome = copy(options)?;
    drop(progress);
    let (mut copied, mut out) = (copied.into_inner().unwrap_or_default(), cli::stdout());
    copied.sort();
    // The copy is done, whether or not anyone listens.
    let _ = copied
        .iter()
        .try_for_each(|path| writeln!(out, "{}{path}", directory.trim_end_matches('/')));
    Ok(outcome)
}

pub fn to_image(mut sources: Sources, target: &InImage, args: &Args) -> Result<()> {
    // Done before the target is locked, so that two copies that run in opposite directions, or one
    // within an image, cannot wait for each other.
    sources.tree.release_images()?;
    let settings = args.new_files.settings(&args.writing)?;
    let mut fs = args.writing.options(&args.opening, &target.image).open(&target.image)?;
    *fs.settings_mut() = settings;
    let directory = sources.aim_into_image(&mut fs, &target.path)?;
    args.fitting.fit(&mut sources.tree, fs.dialect())?;
    observed(&sources.tree, &target.show(&directory), args, |options| {
        fs.import(&sources.tree, &directory, &options)?;
        Ok(args.undoing.commit(&mut fs)?)
    })
}

pub fn to_host(
    Gathered { mut sources, images, .. }: Gathered,
    target: &Path,
    args: &Args,
) -> Result<()> {
    let directory = &sources.aim_at_host(target)?;
    if let Some(time) = args.writing.timestamp {
        sources.tree.set_times(time);
    }
    let warnings = observed(&sources.tree, &show(directory), args, |mut options| {
        options.protected = images;
        Ok(sources.tree.extract(directory, &options)?)
    })?;
    cli::warn_of(warnings.iter().map(|warning| format!("{warning}; --tar keeps it")).collect());
    Ok(())
}

pub fn to_tar(
    Gathered { mut sources, images, .. }: Gathered,
    target: &Path,
    args: &Args,
) -> Result<()> {
    let is_stdout = target == Path::new("-");
    ensure!(
        !(is_stdout && io::stdout().is_terminal()),
        "will not write a tar archive to a terminal"
    );
    ensure!(
        !images.iter().any(|it| cli::files::is_same_file(it, target)),
        "{}: is the image being read",
        show(target)
    );
    if args.no_clobber && !is_stdout && target.exists() {
        return Ok(());
    }
    sources.aim_at_root()?;
    if !target.is_file() && (is_stdout || target.exists()) {
        release_for_pipe(&mut sources.tree);
    }
    if let Some(time) = args.writing.timestamp {
        sources.tree.set_times(time);
    }
    cli::files::write_output(target, |out| {
        if !target.extension().is_some_and(|extension| extension == "gz" || extension == "tgz") {
            return Ok(sources.tree.write_tar(out)?);
        }
        let mut packed = flate2::write::GzEncoder::new(out, flate2::Compression::default());
        sources.tree.write_tar(&mut packed)?;
        Ok(packed.try_finish()?)
    })
}

/// Whoever reads the pipe may want to write the image. What is too much to hold stays in it.
fn release_for_pipe(tree: &mut Tree) {
    let _ = tree.release_images();
}

pub fn to_stream(tree: &mut Tree, target: &Path) -> Result<()> {
    release_for_pipe(tree);
    let is_stdout =
        target == Path::new("-") || cli::files::is_same_file(target, Path::new("/dev/stdout"));
    cli::files::write_output(target, |out| match is_stdout && io::stdout().is_terminal() {
        true => Ok(tree.write_contents(Escaping(out))?),
        false => Ok(tree.write_contents(out)?),
    })
}

/// Keeps a file's control characters from a terminal.
struct Escaping<W>(W);

impl<W: Write> Write for Escaping<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write_all(escape_text(bytes).as_bytes()).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
