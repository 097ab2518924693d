//! Writing what has been gathered.

use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::io::{self, IsTerminal, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Mutex;

use anyhow::{Context, Result, ensure};
use v6fs::tree::{CopyOptions, Sources, Tree};
use v6fs::{escape, escape_text, read};

use crate::cli::operand::InImage;
use crate::cli::owner::accounts_after;
use crate::cli::plural::counted;
use crate::cli::progress::{self, Counted};
use crate::cli::{self, show};
use crate::sources::Gathered;
use crate::{Args, left_out};

/// What a copy has done, for `-v` and `--dry-run`. Paths are under the target directory.
struct Log<'a> {
    args: &'a Args,
    deleted: Vec<Vec<u8>>,
    copied: Mutex<Vec<Vec<u8>>>,
}

impl<'a> Log<'a> {
    fn new(args: &'a Args) -> Self {
        Self { args, deleted: Vec::new(), copied: Mutex::default() }
    }

    fn is_wanted(&self) -> bool {
        self.args.verbose || self.args.dry_run
    }

    /// Runs a copy under the progress bar.
    fn observe<T>(&self, tree: &Tree, copy: impl FnOnce(CopyOptions<'_>) -> T) -> T {
        progress::step(tree.size());
        let observe = |path: &[u8], bytes| {
            progress::advance(bytes);
            if let Some(Ok(mut copied)) =
                (self.is_wanted() && path != b"/").then(|| self.copied.lock())
            {
                copied.push(path[1..].into());
            }
        };
        let mut options = CopyOptions::default()
            .no_clobber(self.args.no_clobber)
            .skip_identical(self.args.checksum)
            .only_newer(self.args.update)
            .parts_links(self.args.delete || self.args.checksum || self.args.update)
            .on_copied(&observe);
        options.careful = !self.args.force;
        copy(options)
    }

    /// The copy is done, whether or not anyone listens.
    fn print(self, directory: &str) {
        if !self.is_wanted() {
            return;
        }
        let directory = directory.trim_end_matches('/');
        let mut copied = self.copied.into_inner().unwrap_or_default();
        copied.sort();
        let deleted = self.deleted.iter().map(|path| ("deleting ", path));
        let mut out = cli::stdout();
        let _ = deleted
            .chain(copied.iter().map(|path| ("", path)))
            .try_for_each(|(verb, path)| writeln!(out, "{verb}{directory}/{}", escape(path)));
    }
}

pub fn to_image(mut sources: Sources, target: &InImage, args: &Args) -> Result<()> {
    // Done before the target is locked, so that two copies that run in opposite directions, or one
    // within an image, cannot wait for each other.
    sources.tree.release_images()?;
    args.writing.clock()?;
    let mut options = args.writing.options(&args.opening, &target.image);
    let mut fs = options.write(!args.dry_run).edit(&target.image)?;
    if args.dry_run {
        fs.rehearse();
    }
    // The owner's name may be one that this very copy brings, so it is not known to all yet.
    let early_ids = args.new_files.ids(fs.dialect(), || read::accounts(&fs)).unwrap_or_default();
    *fs.settings_mut() = args.new_files.settings(early_ids, &args.writing)?;
    let directory = sources.aim_into(&mut fs, &target.path)?;
    args.convert(&mut sources.tree)?;
    let ids =
        args.new_files.ids(fs.dialect(), || accounts_after(&fs, &directory, &sources.tree))?;
    *fs.settings_mut() = args.new_files.settings(ids, &args.writing)?;
    args.apply_to(ids, &mut sources.tree);
    args.fitting.fit(&mut sources.tree, &directory, fs.dialect())?;

    let mut log = Log::new(args);
    if args.delete {
        log.deleted = sources.delete_in(&mut fs, &directory)?;
    }
    log.observe(&sources.tree, |options| {
        if !args.dry_run && args.undoing.undo_file.is_none() {
            return fs.import_and_commit(&sources.tree, &directory, &options);
        }
        let mut fs = fs;
        fs.import(&sources.tree, &directory, &options)?;
        if args.dry_run { Ok(()) } else { args.undoing.commit(&mut fs) }
    })?;
    log.print(&target.show(&directory));
    Ok(())
}

pub fn to_host(
    Gathered { mut sources, images, .. }: Gathered,
    target: &Path,
    args: &Args,
) -> Result<()> {
    let aim = if args.dry_run { Sources::preview_aim_at_host } else { Sources::aim_at_host };
    let directory = &aim(&mut sources, target)?;
    args.convert(&mut sources.tree)?;
    if let Some(time) = args.writing.timestamp {
        sources.tree.set_times(time);
    }
    let mut log = Log::new(args);
    if args.delete {
        log.deleted = sources.surplus_on_host(directory, &images)?;
    }
    if args.dry_run {
        let will_be_made = args.mkpath || args.parents;
        ensure!(
            will_be_made || directory.is_dir(),
            "{}: No such file or directory",
            show(directory)
        );
        log.observe(&sources.tree, |options| {
            sources.tree.preview_extract(directory, &options.protected(images), &log.deleted)
        })?;
    } else {
        for path in &log.deleted {
            let path = Path::new(OsStr::from_bytes(path));
            remove(directory, path).with_context(|| show(&directory.join(path)))?;
        }
        let extract =
            |options: CopyOptions<'_>| sources.tree.extract(directory, &options.protected(images));
        // Its warnings are of the special files, one each. They are said below, in fewer lines.
        log.observe(&sources.tree, extract)?;
    }
    left_out::warn_for_host(&sources.tree, directory, args.verbose);
    drop(sources);
    log.print(&show(directory));
    Ok(())
}

/// Removes one name under a host directory. A directory must be empty. As in rsync, those on the
/// way that an earlier copy has shut are opened up for the moment.
fn remove(directory: &Path, path: &Path) -> io::Result<()> {
    let mut names = path.iter();
    let (next, rest) = (directory.join(names.next().unwrap_or_default()), names.as_path());
    let is_parent = rest.as_os_str().is_empty();
    let attempt = || match next.symlink_metadata()?.is_dir() {
        _ if !is_parent => remove(&next, rest),
        true => fs::remove_dir(&next),
        false => fs::remove_file(&next),
    };
    let error = match attempt() {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => error,
        outcome => return outcome,
    };
    let old = directory.metadata()?.permissions();
    let wider = Permissions::from_mode(old.mode() | if is_parent { 0o300 } else { 0o100 });
    if wider == old || fs::set_permissions(directory, wider).is_err() {
        return Err(error);
    }
    attempt().and(fs::set_permissions(directory, old))
}

/// Says how much would go into an archive or a stream.
pub fn list(tree: &Tree) -> Result<()> {
    let files = counted(tree.iter().filter(|it| it.size().is_some()).count(), "file");
    let mut out = cli::stdout();
    writeln!(out, "{files}, {}; dry run, nothing written", counted(tree.size(), "byte"))?;
    Ok(out.flush()?)
}

pub fn to_tar(
    Gathered { mut sources, images, .. }: Gathered,
    target: &Path,
    args: &Args,
) -> Result<()> {
    let is_stdout = cli::files::is_stdout(target);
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
    args.convert(&mut sources.tree)?;
    left_out::warn_for_tar(&sources.tree, args.verbose);
    if cli::files::is_stream(target) {
        release_for_pipe(&mut sources.tree);
    }
    if let Some(time) = args.writing.timestamp {
        sources.tree.set_times(time);
    }
    progress::step(sources.tree.size());
    cli::files::write_output(target, |out| {
        if !target.extension().is_some_and(|extension| extension == "gz" || extension == "tgz") {
            cli::files::warn_if_named_as_compressed(target);
            return Ok(sources.tree.write_tar(Counted(out))?);
        }
        let mut packed = flate2::write::GzEncoder::new(out, flate2::Compression::default());
        sources.tree.write_tar(Counted(&mut packed))?;
        Ok(packed.try_finish()?)
    })
}

/// Whoever reads the pipe may want to write the image. What is too much to hold stays in it.
fn release_for_pipe(tree: &mut Tree) {
    let _ = tree.release_images();
}

pub fn to_stream(tree: &mut Tree, target: &Path, args: &Args) -> Result<()> {
    args.convert(tree)?;
    release_for_pipe(tree);
    let is_stdout = cli::files::is_stdout(target);
    if is_stdout {
        // The terminal is for these bytes, or for a pager.
        progress::end();
    }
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
