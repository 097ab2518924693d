//! mkv6fs: make a filesystem image.

#[path = "../cli/mod.rs"]
mod cli;
mod content;

use std::fs::{File, Permissions};
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, anyhow, ensure};
use clap::{ArgMatches, Parser};
use cli::operand::InImage;
use cli::options::{Excluding, Fitting, NewFiles, Opening, RARE, Writing};
use cli::{Exits, progress, say, show};
use content::Content;
use v6fs::tree::Tree;
use v6fs::{
    Advice, Builder, Dialect, ErrorKind, Interleave, Layout, OpenOptions, Partitions, Size,
};

/// Make a filesystem image of Unix Sixth Edition, or with --dialect of V7, 2.9BSD, 2.11BSD or the FFS
#[derive(Parser)]
struct Args {
    /// The file or block device to make it in, or - for stdout
    image: PathBuf,
    /// Blocks of 512 bytes, 400K, 2M, 2G, a drive (rk05, rl02, rx01, rp06, rd54, ra81 and others),
    /// min, min+200 or min+10% [default: rk05, or all of a device or partition]
    size: Option<Size>,
    /// Content: a directory, IMAGE[:PATH], a tar archive, or - for one on stdin; later layers win
    #[arg(short = 'd', long, value_name = "SOURCE")]
    from: Vec<PathBuf>,
    /// Add devices, and set modes and owners, from a genext2fs device table
    #[arg(short = 'D', long, value_name = "FILE")]
    devtable: Vec<PathBuf>,
    /// Content, sizes and boot program from a prototype file of the system's own mkfs
    #[arg(long, value_name = "FILE", help_heading = RARE)]
    proto: Option<PathBuf>,
    /// The number of inodes [default: as the system's own mkfs has it, or enough for the content]
    #[arg(short = 'N', long, value_name = "N")]
    inodes: Option<u32>,
    /// The program for block 0: a host file, IMAGE:PATH, or IMAGE for its block 0
    #[arg(short, long, value_name = "FILE")]
    boot: Option<PathBuf>,
    /// Leave this much of SIZE after the filesystem
    #[arg(long, value_name = "BLOCKS", default_value_t = 0, hide_default_value = true)]
    swap: u32,
    /// The partitions of a 2.11BSD disklabel, as in a=20M,b=8M,e=rest; b is swap
    #[arg(long, value_name = "PARTITIONS", conflicts_with_all = ["swap", "offset", "partition"])]
    label: Option<Partitions>,
    /// Interleave blocks as the 1975 mkfs does: 3:24 on an RK, 4:10 on an RP
    #[arg(long, value_name = "STEP:PERIOD", help_heading = RARE)]
    interleave: Option<Interleave>,
    /// Replace IMAGE if it exists
    #[arg(short, long)]
    force: bool,
    /// Say what would be made, and write nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    /// Make LF of CRLF, and drop a byte-order mark, in files that are text
    #[arg(long)]
    text: bool,
    /// The offset in the images that --from and --boot name
    #[arg(long, value_name = "BLOCKS", allow_hyphen_values = true)]
    source_offset: Option<cli::offset::Offset>,
    #[command(flatten)]
    excluding: Excluding,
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
    /// For an operand that may be an image to read from.
    fn source_options(&self, operand: &Path) -> OpenOptions {
        self.opening.for_source(self.source_offset, &InImage::or_whole(operand.as_os_str()).image)
    }

    fn dialect(&self) -> Dialect {
        self.opening.dialect.unwrap_or_default()
    }

    fn is_for_stdout(&self) -> bool {
        self.image == Path::new("-")
    }
}

fn main() -> ExitCode {
    cli::main(Exits::USUAL, run)
}

fn run(args: Args, matches: &ArgMatches) -> Result<u8> {
    let inputs = args.from.iter().chain(&args.devtable).chain(&args.proto).chain(&args.boot);
    if inputs.filter(|path| *path == Path::new("-")).count() > 1 {
        return Err(cli::usage("only one input can come from stdin"));
    }
    ensure!(
        !args.is_for_stdout() || args.dry_run || !io::stdout().is_terminal(),
        "will not write an image to a terminal"
    );
    args.writing.clock()?;
    let content = Content::read(&args, matches).map_err(with_source_offset)?;
    let settings = args.new_files.settings(content.ids, &args.writing)?;

    let mut builder = Builder::new();
    builder.settings(settings).boot(&*content.boot).swap(args.swap).replace(args.force);
    builder.open_options(&args.writing.options(&args.opening, &args.image));
    if let Some(size) = args.size.or(content.size) {
        builder.size(size);
    }
    if let Some(inodes) = args.inodes.or(content.inodes) {
        builder.inodes(inodes);
    }
    if let Some(partitions) = &args.label {
        builder.partitions(partitions.clone());
    }
    if let Some(interleave) = args.interleave {
        builder.interleave(interleave);
    }

    let layout = make(&builder, &content.tree, &args).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => anyhow!("{error}; {}", what_force_replaces(&args)),
        ErrorKind::NoBlocks { .. } => {
            anyhow!("{}: {error}; give a larger SIZE, or min", show(&args.image))
        }
        ErrorKind::NoInodes { .. } => anyhow!("{}: {error}; -N gives more", show(&args.image)),
        _ => error.into(),
    })?;
    cli::files::warn_if_named_as_compressed(&args.image);
    summarize(&layout, &args)?;
    Ok(0)
}

/// Without an offset the whole file goes, so whoever meant one filesystem of a pack must be told.
fn what_force_replaces(args: &Args) -> String {
    let is_whole_file =
        args.opening.offset.is_none() && args.opening.partition.is_none() && args.image.is_file();
    if is_whole_file
        && let Ok(found) = args.opening.options(&args.image).scan(&args.image)
        && found.len() > 1
    {
        return format!(
            "--force replaces all {} filesystems in it, or with --offset just one; \
             v6stat --scan lists them",
            found.len()
        );
    }
    "--force replaces it".into()
}

/// The library advises `--offset`, which here is that of the new image.
fn with_source_offset(error: anyhow::Error) -> anyhow::Error {
    let Some(cause) = error.downcast_ref::<v6fs::Error>() else { return error };
    let contexts = error.chain().take_while(|it| !it.is::<v6fs::Error>());
    let place: String = contexts.map(|context| format!("{context}: ")).collect();
    let offer = |advice: &Advice| match advice {
        Advice::GiveOffset { bytes, found, .. } => {
            Some(format!("\n  --source-offset {} ({found})", cli::offset::Offset(*bytes)))
        }
        _ => None,
    };
    match cause.advice() {
        [Advice::CheckOffset, ..] => anyhow!("{place}{cause}, where --source-offset points"),
        offsets @ [Advice::GiveOffset { .. }, ..] => {
            let offers: String = offsets.iter().filter_map(offer).collect();
            anyhow!("{place}{cause}; give its offset:{offers}")
        }
        _ => error,
    }
}

fn make(builder: &Builder, tree: &Tree, args: &Args) -> v6fs::Result<Layout> {
    // An image is not written in order, so one for a pipe is made in a file first.
    let private = || tempfile::Builder::new().permissions(Permissions::from_mode(0o700)).tempdir();
    let scratch = args.is_for_stdout().then(private).transpose()?;
    let path = scratch.as_ref().map_or(args.image.clone(), |it| it.path().join("stdout"));
    if args.dry_run {
        return builder.dry_run(path, tree);
    }
    progress::step(tree.size());
    let layout = builder.create_with_progress(&path, tree, |_, bytes| progress::advance(bytes))?;
    if let Some(scratch) = scratch {
        let mut image = File::open(path)?;
        drop(scratch);
        io::copy(&mut image, &mut io::stdout().lock())?;
        io::stdout().flush()?;
    }
    Ok(layout)
}

fn summarize(layout: &Layout, args: &Args) -> Result<()> {
    let Layout { blocks, swap_blocks, used_blocks, free_blocks, inodes, used_inodes, .. } = *layout;
    // Swap counts 512 bytes, whatever a block has.
    let (unit, swap_unit) = match layout.block_size {
        512 => (String::new(), ""),
        bytes => (format!(" of {bytes} bytes"), " sectors"),
    };
    let swap =
        if swap_blocks > 0 { format!(", {swap_blocks}{swap_unit} of swap") } else { String::new() };
    let summary = format!(
        "{}: {blocks} blocks{unit} ({used_blocks} used, {free_blocks} free){swap}, {inodes} inodes \
         ({used_inodes} used)",
        show(&args.image)
    );
    match (cli::is_quiet(), args.dry_run) {
        (true, _) => {}
        (false, true) => {
            progress::end();
            writeln!(io::stdout(), "{summary}; dry run, nothing written")?;
        }
        (false, false) => say(summary),
    }
    Ok(())
}
