//! v6cp: copy files into, out of and between V6 images.

#[path = "../cli/mod.rs"]
mod cli;
mod deleted;
mod left_out;
mod slips;
mod soundness;
mod sources;
mod targets;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use cli::operand::InImage;
use cli::options::{Excluding, Fitting, NewFiles, Opening, RARE, Undoing, Writing};
use cli::owner::Ids;
use cli::{Exits, usage};
use v6fs::tree::Tree;
use v6fs::{Dialect, ModeChange};

/// Copy files into, out of and between images of Unix Sixth Edition, V7 and the BSDs
#[derive(Parser)]
#[command(override_usage = "v6cp [OPTIONS] <SOURCE>... <TARGET>")]
struct Args {
    /// Host paths, IMAGE:/PATH (in which * ? and [] match), or - for stdin or stdout
    #[arg(required = true, num_args = 1.., value_name = "SOURCE... TARGET")]
    operands: Vec<OsString>,
    /// Copy directories and all under them
    #[arg(short, long, visible_short_alias = 'R')]
    recursive: bool,
    /// Keep owners, modes and times
    #[arg(short, long)]
    preserve: bool,
    /// The same as -r -p
    #[arg(short, long)]
    archive: bool,
    /// Skip files that have the same bytes already
    #[arg(short, long)]
    checksum: bool,
    /// Skip files that are no older at the target
    #[arg(short, long)]
    update: bool,
    /// Leave files that exist as they are
    #[arg(short, long)]
    no_clobber: bool,
    /// Remove what the source directories lack from their copies, unless it is excluded
    #[arg(long, conflicts_with_all = ["tar", "deleted"])]
    delete: bool,
    /// Make the target directory, and any that are missing above it
    #[arg(long)]
    mkpath: bool,
    /// Name what would be copied and removed, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Make LF of CRLF, and drop a byte-order mark, in files that are text
    #[arg(long)]
    text: bool,
    /// Write TARGET as a tar archive, with all that the image stores
    #[arg(long)]
    tar: bool,
    /// Name each file that is copied
    #[arg(short, long)]
    verbose: bool,
    /// Replace even an image, a write-protected file, or a device in an image
    #[arg(short, long, help_heading = RARE)]
    force: bool,
    /// Copy every operand into this directory
    #[arg(short, long, value_name = "DIR", conflicts_with = "tar", help_heading = RARE)]
    target_directory: Option<OsString>,
    /// Take TARGET for the source's new name, even if it is a directory
    #[arg(short = 'T', long, conflicts_with_all = ["target_directory", "parents", "tar"], help_heading = RARE)]
    no_target_directory: bool,
    /// Keep each source's whole path under a target directory, and make missing directories
    #[arg(long, help_heading = RARE)]
    parents: bool,
    /// The mode of the files copied, as chmod takes it
    #[arg(long, value_name = "MODE", help_heading = RARE)]
    mode: Option<ModeChange>,
    /// Copy what can be read of a damaged image into another, in place of failing
    #[arg(long, help_heading = RARE)]
    salvage: bool,
    /// Cut removed files out of the free blocks, in place of copying live ones
    #[arg(long, help_heading = RARE)]
    deleted: bool,
    /// The offset of source images, where it is not the target's
    #[arg(long, value_name = "BLOCKS", allow_hyphen_values = true, help_heading = RARE)]
    source_offset: Option<cli::offset::Offset>,
    #[command(flatten)]
    excluding: Excluding,
    #[command(flatten)]
    undoing: Undoing,
    #[command(flatten)]
    new_files: NewFiles,
    #[command(flatten)]
    fitting: Fitting,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    opening: Opening,
}

impl Args {
    /// Converts text if that is asked for. It comes after aiming, so that warnings have the names.
    fn convert(&self, tree: &mut Tree) -> Result<()> {
        if self.text {
            tree.convert_text()?;
        }
        cli::warn_of(tree.take_warnings());
        Ok(())
    }

    /// Gives a tree the owner and the modes that are asked for.
    fn apply_to(&self, ids: Ids, tree: &mut Tree) {
        self.new_files.apply(ids, tree);
        if let Some(mode) = &self.mode {
            tree.change_file_modes(mode);
        }
    }
}

enum Target<'a> {
    Image(InImage),
    Tar(&'a Path),
    /// Standard output, a pipe or a device, which gets the files' bytes in a row.
    Stream(&'a Path),
    Host(&'a Path),
}

fn main() -> ExitCode {
    cli::main_with_hint(Exits::USUAL, slips::hint, |args, _| run(args))
}

fn run(mut args: Args) -> Result<u8> {
    args.recursive |= args.archive;
    args.preserve |= args.archive || args.tar;
    slips::require_no_rsync_flags(&args)?;
    // An unset shell variable must not stand for the working directory, or for the root.
    if args.operands.iter().chain(&args.target_directory).any(|it| it.is_empty()) {
        return Err(usage("an operand is empty"));
    }
    if let Some(mut directory) = args.target_directory.take() {
        directory.push("/");
        args.operands.push(directory);
    }
    if args.delete && !args.recursive {
        return Err(usage("--delete needs -r or -a"));
    }
    if args.no_target_directory && args.operands.len() > 2 {
        return Err(usage("-T is for one source"));
    }
    let all_operands = std::mem::take(&mut args.operands);
    let Some((last, operands)) = all_operands.split_last().filter(|(_, rest)| !rest.is_empty())
    else {
        return Err(usage("a source and a target are needed"));
    };
    let path = Path::new(last);
    let target = match InImage::parse(last) {
        Some(_) if args.tar => return Err(usage("with --tar, the target is a host file or -")),
        Some(inside) => Target::Image(inside),
        None if args.undoing.undo_file.is_some() => {
            return Err(usage("-z is for a target in an image"));
        }
        None if args.tar => Target::Tar(path),
        None if cli::files::is_stream(path) => Target::Stream(path),
        None => Target::Host(path),
    };
    if !matches!(target, Target::Image(_)) {
        slips::warn_of_missing_image(path);
    }
    let gather = if args.deleted { deleted::gather } else { sources::gather };
    let mut gathered = gather(operands, &target, &args)?;
    let may_replace = !args.no_clobber || matches!(target, Target::Stream(_));
    if !matches!(target, Target::Image(_)) && may_replace && !args.force {
        slips::require_expendable(path, &gathered.sources.tree, &gathered.images)?;
    }
    let is_whole = !gathered.has_failures && !gathered.has_damage;
    if args.delete && !is_whole {
        cli::say("warning: not all of the sources can be read, so nothing is removed");
        args.delete = false;
    }
    let tree = &mut gathered.sources.tree;
    if !args.preserve {
        tree.forget_attributes();
    }
    if !matches!(target, Target::Image(_)) {
        let accounts =
            || gathered.first_image.as_deref().map(v6fs::read::accounts).unwrap_or_default();
        // The host takes the ids of the widest format.
        args.apply_to(args.new_files.ids(Dialect::Bsd211, accounts)?, tree);
    }
    // From here on, only the tree keeps an image open.
    gathered.first_image = None;

    match target {
        Target::Image(_) if gathered.has_failures => anyhow::bail!("nothing was copied"),
        Target::Image(_) if gathered.has_damage && !args.salvage => {
            anyhow::bail!("nothing was copied; --salvage copies what can be read")
        }
        Target::Image(inside) => targets::to_image(gathered.sources, &inside, &args)?,
        _ if gathered.count == 0 => {}
        Target::Tar(_) | Target::Stream(_) if args.dry_run => {
            targets::list(&gathered.sources.tree)?
        }
        Target::Tar(path) => targets::to_tar(gathered, path, &args)?,
        Target::Stream(path) => targets::to_stream(&mut gathered.sources.tree, path, &args)?,
        Target::Host(path) => targets::to_host(gathered, path, &args)?,
    }
    Ok(u8::from(!is_whole))
}
