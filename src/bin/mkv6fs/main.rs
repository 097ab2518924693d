//! mkv6fs: make a V6 filesystem image.

#[path = "../cli/mod.rs"]
mod cli;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow};
use clap::{ArgMatches, Parser};
use cli::options::{Fitting, NewFiles, Opening, Writing};
use cli::progress::Progress;
use cli::{Exits, say, show};
use v6fs::tree::{CopyOptions, Prototype, Tree};
use v6fs::{Builder, ErrorKind, Interleave, Layout, Size};

/// The stock kernel swaps on these blocks of the RK05 that it boots from.
const RK05_SWAP: std::ops::Range<u32> = 4000..4872;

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
    let mut builder = Builder::new();
    builder.settings(args.new_files.settings(&args.writing)?).swap(args.swap).replace(args.force);
    builder.open_options(&args.writing.options(&args.opening, &args.image));

    let mut layers = Vec::new();
    for (position, source) in matches.indices_of("from").into_iter().flatten().zip(&args.from) {
        layers.push((position, read_layer(source, &args)?));
    }
    let mut boot = args.boot.as_deref().map(cli::read_boot_program).transpose()?;
    if let Some(path) = &args.proto {
        let (name, reader) = cli::input(path)?;
        let prototype = Prototype::read(&name, reader)?;
        builder
            .size(Size::blocks(prototype.blocks.saturating_add(args.swap)))
            .inodes(prototype.inodes);
        if boot.is_none() {
            let context =
                || format!("{}: its boot program (/dev/null is none, --boot another)", show(path));
            boot = Some(cli::read_boot_program(&prototype.boot).with_context(context)?);
        }
        layers.push((matches.index_of("proto").unwrap_or(0), prototype.tree));
    }
    let is_bootable = boot.as_ref().is_some_and(|program| !program.is_empty());
    builder.boot(boot.unwrap_or_default());
    if let Some(size) = args.size {
        builder.size(size);
    }
    if let Some(inodes) = args.inodes {
        builder.inodes(inodes);
    }
    if let Some(interleave) = args.interleave {
        builder.interleave(interleave);
    }

    layers.sort_by_key(|(position, _)| *position);
    let mut layers = layers.into_iter().map(|(_, layer)| layer);
    let mut tree = layers.next().unwrap_or_default();
    layers.for_each(|layer| tree.overlay(layer));
    for path in &args.devtable {
        let (name, reader) = cli::input(path)?;
        tree.apply_device_table(&name, reader)?;
    }
    args.fitting.fit(&mut tree)?;

    let layout = make(&builder, &tree, &args).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => anyhow!("{error}; --force replaces it"),
        ErrorKind::NoBlocks { .. } => {
            anyhow!("{}: {error}; give a larger SIZE, or min", show(&args.image))
        }
        ErrorKind::NoInodes { .. } => anyhow!("{}: {error}; -N gives more", show(&args.image)),
        _ => error.into(),
    })?;
    if is_bootable
        && layout.blocks + layout.swap_blocks == RK05_SWAP.end
        && layout.blocks > RK05_SWAP.start
    {
        say(
            "warning: the stock kernel swaps on blocks 4000 to 4871 of an RK05 that it boots from, \
             and would destroy this filesystem; give --swap 872",
        );
    }
    summarize(&layout, &args)?;
    Ok(0)
}

fn read_layer(source: &Path, args: &Args) -> Result<Tree> {
    let mut tree = Tree::new();
    if source.is_dir() {
        tree.add_host("/", source.join("."), &args.fitting.host_options(&args.image))?;
    } else {
        let (name, reader) = cli::input(source)?;
        tree = Tree::from_tar(reader).with_context(|| v6fs::escape(name))?;
    }
    args.new_files.apply(&mut tree);
    Ok(tree)
}

fn make(builder: &Builder, tree: &Tree, args: &Args) -> v6fs::Result<Layout> {
    if args.dry_run {
        return builder.dry_run(&args.image, tree);
    }
    let progress = Progress::new(tree.size());
    let advance = |_: &[u8], bytes| progress.advance(bytes);
    let mut options = CopyOptions::default();
    options.on_copied = Some(&advance);
    builder.create(&args.image, tree, &options)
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
