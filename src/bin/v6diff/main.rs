//! v6diff: compare V6 images, host directories and manifests.

#[path = "../cli/mod.rs"]
mod cli;

use std::ffi::{OsStr, OsString};
use std::io::{self, BufRead, Write};
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use clap::{Parser, ValueEnum};
use cli::operand::{InImage, start_of};
use cli::options::{Excluding, Opening, RARE};
use cli::{Exits, json, say, show};
use v6fs::escape;
use v6fs::read::{Entry, ReadFs, Walk};
use v6fs::tree::{Aspect, Difference, Excludes, HostOptions, Tree, is_text};

// The exit codes of diff(1).
const DIFFERENT: u8 = 1;
const TROUBLE: u8 = 2;

/// Where a file that is compared on its own goes in its tree.
const LONE_FILE: &[u8] = b"/file";
const LOST_AND_FOUND: &[u8] = b"/lost+found";

/// Compare Unix Sixth Edition images, host directories and manifests by content
///
/// It exits with 0 if they are the same, 1 if they differ, and 2 on trouble.
#[derive(Parser)]
struct Args {
    /// An IMAGE[:PATH], a host directory, or an mtree file (- for stdin)
    a: OsString,
    /// Another
    b: OsString,
    /// Leave these out
    #[arg(long, value_name = "WHAT", value_delimiter = ',')]
    ignore: Vec<Attribute>,
    /// Compare the boot block too, or these even against a host directory
    #[arg(long, value_name = "WHAT", value_delimiter = ',')]
    also: Vec<Attribute>,
    /// Print an array of objects, one for each difference
    #[arg(long)]
    json: bool,
    /// The offset of A, where it is not that of B
    #[arg(long, value_name = "BLOCKS", allow_hyphen_values = true, help_heading = RARE)]
    source_offset: Option<cli::offset::Offset>,
    /// Accepted for diff(1)'s sake; directories are always compared whole
    #[arg(short, long, help_heading = RARE)]
    recursive: bool,
    /// Accepted for diff(1)'s sake; text always gets a unified diff
    #[arg(short, long, help_heading = RARE)]
    unified: bool,
    #[command(flatten)]
    excluding: Excluding,
    #[command(flatten)]
    opening: Opening,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Attribute {
    Mtime,
    Owner,
    Mode,
    Links,
    Boot,
}

impl From<Attribute> for Aspect {
    fn from(attribute: Attribute) -> Self {
        match attribute {
            Attribute::Mtime => Self::Mtime,
            Attribute::Owner => Self::Owner,
            Attribute::Mode => Self::Mode,
            Attribute::Links => Self::Links,
            Attribute::Boot => Self::Boot,
        }
    }
}

#[derive(Default)]
struct Side {
    tree: Tree,
    is_host: bool,
    is_damaged: bool,
    /// The path of a file in an image that is compared on its own.
    lone_file: Option<Vec<u8>>,
    /// Whether it is the root of a filesystem, and has an empty lost+found as mkfs makes it.
    has_spare_lost_and_found: bool,
}

impl Side {
    /// Every new disk of a BSD has that directory, so it is no difference from a folder on the host.
    fn overlook_lost_and_found(&mut self, other: &Self) {
        if self.has_spare_lost_and_found
            && other.is_host
            && other.tree.iter().all(|it| it.path() != LOST_AND_FOUND)
        {
            // An exclusion may have removed it already.
            let _ = self.tree.remove(LOST_AND_FOUND);
        }
    }
}

fn main() -> ExitCode {
    cli::main(Exits { failure: TROUBLE, usage: TROUBLE }, |args, _| run(&args))
}

fn run(args: &Args) -> Result<u8> {
    let openings = [args.opening.at_offset(args.source_offset), args.opening.clone()];
    let operands = [&args.a, &args.b];
    let excludes = &args.excluding.read()?;
    // Images go first, because a host file means something else beside a file in an image.
    let mut sides = [None, None];
    for at in 0..2 {
        let read = |inside: InImage| {
            from_image(openings[at].open_files(&inside.image)?, &inside.path, excludes)
        };
        sides[at] = InImage::parse(operands[at]).map(read).transpose()?;
    }
    let lone_file = sides.iter().flatten().find_map(|side| side.lone_file.clone());
    let [a, b] = [0, 1].map(|at| {
        sides[at]
            .take()
            .map_or_else(|| read(operands[at], &openings[at], lone_file.is_some(), excludes), Ok)
    });
    let (mut a, mut b) = (a?, b?);
    a.overlook_lost_and_found(&b);
    b.overlook_lost_and_found(&a);
    if a.lone_file.is_some() != b.lone_file.is_some() {
        bail!("cannot compare a file with a directory");
    }

    for (side, operand) in [&a, &b].into_iter().zip(operands) {
        ensure!(
            side.tree.has_boot_block() || !args.also.contains(&Attribute::Boot),
            "{}: has no boot block; a manifest gets one from v6ls --mtree --also boot",
            show(operand.as_ref())
        );
    }

    let only_on_request: &[_] = match a.is_host || b.is_host {
        true => &[Attribute::Boot, Attribute::Mtime, Attribute::Owner],
        false => &[Attribute::Boot],
    };
    let unasked = only_on_request.iter().copied().filter(|it| !args.also.contains(it));
    let ignored: Vec<_> = args.ignore.iter().copied().chain(unasked).map(Aspect::from).collect();
    let mut differences = a.tree.compare(&b.tree, &ignored)?;
    let is_damaged = a.is_damaged || b.is_damaged;
    // The images are let go, as whoever reads the list may want to write one.
    drop((a, b));
    if let Some(path) = lone_file {
        differences.iter_mut().for_each(|difference| difference.path.clone_from(&path));
    }
    // The exit code is the verdict, whether or not anyone reads the list.
    match write(&differences, args) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ if is_damaged => Ok(TROUBLE),
        _ => Ok(if differences.is_empty() { 0 } else { DIFFERENT }),
    }
}

/// Reads an operand that has no `:PATH`.
fn read(
    operand: &OsStr,
    opening: &Opening,
    is_lone_file: bool,
    excludes: &Excludes,
) -> Result<Side> {
    let path = Path::new(operand);
    if path.is_dir() || is_lone_file {
        let (mut side, mut options) = (
            Side { is_host: true, ..Side::default() },
            HostOptions::default().excludes(excludes.clone()),
        );
        (options.keep_owners, options.follow_symlinks) = (true, !path.is_dir());
        side.lone_file = (!path.is_dir()).then(|| LONE_FILE.into());
        match &side.lone_file {
            Some(place) => side.tree.add_host(place, path, &options)?,
            None => side.tree.add_host("/", path.join("."), &options)?,
        }
        return Ok(side);
    }
    let is_stream = operand == "-"
        || path.metadata().is_ok_and(|it| std::os::unix::fs::FileTypeExt::is_fifo(&it.file_type()));
    if !is_stream && !is_text(&start_of(path)) {
        return from_image(opening.open_files(path)?, b"/", excludes);
    }
    let (name, reader) = cli::files::input(path)?;
    let mut reader = io::BufReader::new(reader);
    if is_text(reader.fill_buf().with_context(|| show(path))?) {
        let mut tree = Tree::from_mtree(&name, reader)?;
        tree.exclude(excludes);
        cli::warn_of(tree.take_warnings());
        return Ok(Side { tree, ..Side::default() });
    }
    let image = opening.options(path).open_any_stream(reader).with_context(|| escape(name))?;
    from_image(image.into_files(), b"/", excludes)
}

fn from_image(fs: Arc<dyn ReadFs>, path: &[u8], excludes: &Excludes) -> Result<Side> {
    let mut tree = Tree::new();
    let entry = cli::operand::only_match(&*fs, path)?;
    let lone_file = (!entry.stat.is_dir()).then(|| entry.path.to_vec());
    let place = if lone_file.is_some() { LONE_FILE } else { b"/" };
    tree.set_boot_block(&fs.boot_block()?);
    let damage = tree.add_from_except(place, &mut Walk::shared(&fs), &entry, excludes)?;
    damage.iter().for_each(say);
    // mkfs gives it room for more entries than the two that it has.
    let is_spare = |it: Entry| {
        it.stat.is_dir()
            && it.stat.size >= 1024
            && Walk::new(&*fs).list(&it).into_result().is_ok_and(|it| it.is_empty())
    };
    let has_spare_lost_and_found = entry.stat.number == fs.root()
        && v6fs::read::entry(&*fs, LOST_AND_FOUND).is_ok_and(is_spare);
    Ok(Side {
        tree,
        is_host: false,
        is_damaged: !damage.is_empty(),
        lone_file,
        has_spare_lost_and_found,
    })
}

fn write(differences: &[Difference], args: &Args) -> io::Result<()> {
    let mut out = cli::stdout();
    if args.json {
        let object = |it: &Difference| {
            let mut object = serde_json::json!({"path": escape(&it.path), "what": it.aspect.to_string(), "a": it.old, "b": it.new});
            json::add(&mut object, "diff", it.patch.as_deref());
            object
        };
        write!(out, "[")?;
        for (at, difference) in differences.iter().enumerate() {
            write!(out, "{}{}", if at > 0 { ",\n" } else { "" }, object(difference))?;
        }
        writeln!(out, "]")?;
        return out.flush();
    }
    for difference in differences {
        writeln!(out, "{difference}")?;
        if let Some(patch) = difference.patch.as_ref().filter(|_| !cli::is_quiet()) {
            write!(out, "--- a{0}\n+++ b{0}\n{patch}", escape(&difference.path))?;
        }
    }
    out.flush()
}
