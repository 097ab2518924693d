//! mkv6fs: make a V6 filesystem image.

#[path = "../cli/mod.rs"]
mod cli;
mod content;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, anyhow};
use clap::{ArgMatches, Parser};
use cli::options::{Fitting, NewFiles, Opening, Writing};
use cli::progress::Progress;
use cli::{Exits, say, show};
use content::Content;
use v6fs::tree::Tree;
use v6fs::{Builder, ErrorKind, Interleave, Layout, Size};

/// Make a Unix Sixth Edition filesystem image
#[derive(Parser)]
struct Args {
    /// The file or block device to make it in
    image: PathBuf,
    /// Blocks, 400K, 2M, a drive (rk05, rl01, rl02, rx01, rx02, rf11, tu56), or min [default: rk05]
    size: Option<Size>,
    /// Content: a directory, a tar archive, or - for one on stdin; later layers win
    #[arg(short = 'd', long, value_name = "DIR|TAR|-")]
    from: Vec<PathBuf>,
    /// Add devices, and set modes and owners, from a genext2fs device table
    #[arg(short = 'D', long, value_name = "FILE")]
    devtable: Vec<PathBuf>,
    /// Content, sizes and boot program from a prototype file of the 1975 mkfs
    #[arg(long, value_name = "FILE")]
    proto: Option<PathBuf>,
    /// The number of inodes [default: as in 1975, or enough for the content]
    #[arg(short = 'N', long, value_name = "N")]
    inodes: Option<u32>,
    /// The program for block 0
    #[arg(short, long, value_name = "FILE")]
    boot: Option<PathBuf>,
    /// Leave this much of SIZE after the filesystem
    #[arg(long, value_name = "BLOCKS", default_value_t = 0, hide_default_value = true)]
    swap: u32,
    /// Interleave blocks as the 1975 mkfs does: 3:24 on an RK, 4:10 on an RP
    #[arg(long, value_name = "STEP:PERIOD")]
    interleave: Option<Interleave>,
    /// Replace IMAGE if it exists
    #[arg(short, long)]
    force: bool,
    /// Say what would be made, and write nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    new_files: NewFiles,
    #[command(flatten)]
    fitting: Fitting,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    opening: Opening,
}

fn main() -> ExitCode {
    cli::main(Exits::USUAL, run)
}

fn run(args: Args, matches: &ArgMatches) -> Result<u8> {
    let inputs = args.from.iter().chain(&args.devtable).chain(&args.proto).chain(&args.boot);
    if inputs.filter(|path| *path == Path::new("-")).count() > 1 {
        return Err(cli::usage("only one input can come from stdin"));
    }
    let settings = args.new_files.settings(&args.writing)?;
    let content = Content::read(&args, matches)?;

    let mut builder = Builder::new();
    builder.settings(settings).boot(&*content.boot).swap(args.swap).replace(args.force);
    builder.open_options(&args.writing.options(&args.opening, &args.image));
    if let Some(size) = args.size.or(content.size) {
        builder.size(size);
    }
    if let Some(inodes) = args.inodes.or(content.inodes) {
        builder.inodes(inodes);
    }
    if let Some(interleave) = args.interleave {
        builder.interleave(interleave);
    }

    let layout = make(&builder, &content.tree, &args).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => anyhow!("{error}; --force replaces it"),
        ErrorKind::NoBlocks { .. } => {
            anyhow!("{}: {error}; give a larger SIZE, or min", show(&args.image))
        }
        ErrorKind::NoInodes { .. } => anyhow!("{}: {error}; -N gives more", show(&args.image)),
        _ => error.into(),
    })?;
    summarize(&layout, &args)?;
    Ok(0)
}

fn make(builder: &Builder, tree: &Tree, args: &Args) -> v6fs::Result<Layout> {
    if args.dry_run {
        return builder.dry_run(&args.image, tree);
    }
    let progress = Progress::new(tree.size());
    builder.create_with_progress(&args.image, tree, |_, bytes| progress.advance(bytes))
}

fn summarize(layout: &Layout, args: &Args) -> Result<()> {
    let Layout { blocks, swap_blocks, used_blocks, free_blocks, inodes, used_inodes, .. } = *layout;
    let swap = if swap_blocks > 0 { format!(", {swap_blocks} of swap") } else { String::new() };
    let summary = format!(
        "{}: {blocks} blocks ({used_blocks} used, {free_blocks} free){swap}, {inodes} inodes ({used_inodes} used)",
        show(&args.image)
    );
    match (cli::is_quiet(), args.dry_run) {
        (true, _) => {}
        (false, true) => writeln!(std::io::stdout(), "{summary}; dry run, nothing written")?,
        (false, false) => say(summary),
    }
    Ok(())
}
