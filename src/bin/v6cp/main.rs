//! v6cp: copy files into, out of and between V6 images.

#[path = "../cli/mod.rs"]
mod cli;
mod deleted;
mod slips;
mod sources;
mod targets;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use cli::operand::InImage;
use cli::options::{Fitting, NewFiles, Opening, Undoing, Writing};
use cli::{Exits, usage};
use v6fs::ModeChange;

/// Copy files into, out of and between Unix Sixth Edition images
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
    /// Leave files that exist as they are
    #[arg(short, long)]
    no_clobber: bool,
    /// Replace even an image, a write-protected file, or a device in an image
    #[arg(short, long)]
    force: bool,
    /// Keep each source's whole path under a target directory, and make missing directories
    #[arg(long)]
    parents: bool,
    /// The mode of the files copied, as chmod takes it
    #[arg(long, value_name = "MODE")]
    mode: Option<ModeChange>,
    /// Write TARGET as a tar archive, with all that V6 stores
    #[arg(long)]
    tar: bool,
    /// Copy what can be read of a damaged image into another, in place of failing
    #[arg(long)]
    salvage: bool,
    /// Cut removed files out of the free blocks, in place of copying live ones
    #[arg(long)]
    deleted: bool,
    /// The offset of source images, where it is not the target's
    #[arg(long, value_name = "BLOCKS", allow_hyphen_values = true)]
    source_offset: Option<cli::offset::Offset>,
    /// Name each file that is copied
    #[arg(short, long)]
    verbose: bool,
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

enum Target<'a> {
    Image(InImage),
    Tar(&'a Path),
    /// Standard output, a pipe or a device, which gets the files' bytes in a row.
    Stream(&'a Path),
    Host(&'a Path),
}

fn main() -> ExitCode {
    cli::main(Exits::USUAL, |args, _| run(args))
}

fn run(mut args: Args) -> Result<u8> {
    args.recursive |= args.archive;
    args.preserve |= args.archive || args.tar;
    let Some((last, operands)) = args.operands.split_last().filter(|(_, rest)| !rest.is_empty())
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
        None if last == "-" || path.metadata().is_ok_and(|it| !it.is_file() && !it.is_dir()) => {
            Target::Stream(path)
        }
        None => Target::Host(path),
    };
    let gather = if args.deleted { deleted::gather } else { sources::gather };
    let mut gathered = gather(operands, &target, &args)?;
    let may_replace = !args.no_clobber || matches!(target, Target::Stream(_));
    if !matches!(target, Target::Image(_)) && may_replace && !args.force {
        slips::require_expendable(path, &gathered.images)?;
    }
    let tree = &mut gathered.sources.tree;
    if !args.preserve {
        tree.forget_attributes();
    }
    args.new_files.apply(tree);
    if let Some(mode) = &args.mode {
        tree.change_file_modes(mode);
    }

    let is_whole = !gathered.has_failures && !gathered.has_damage;
    match target {
        Target::Image(_) if gathered.has_failures => anyhow::bail!("nothing was copied"),
        Target::Image(_) if gathered.has_damage && !args.salvage => {
            anyhow::bail!("nothing was copied; --salvage copies what can be read")
        }
        Target::Image(inside) => targets::to_image(gathered.sources, &inside, &args)?,
        _ if gathered.count == 0 => {}
        Target::Tar(path) => targets::to_tar(gathered, path, &args)?,
        Target::Stream(path) => targets::to_stream(&mut gathered.sources.tree, path)?,
        Target::Host(path) => targets::to_host(gathered, path, &args)?,
    }
    Ok(u8::from(!is_whole))
}
