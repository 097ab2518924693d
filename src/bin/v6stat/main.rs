//! v6stat: show what is inside a V6 image.

mod block;
#[path = "../cli/mod.rs"]
mod cli;
mod descendant;
mod fat;
mod file;
mod image;
mod index;
mod map;

use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use v6fs::family::{Descendant, Image};

use anyhow::{Context, Result, bail, ensure};
use clap::{ArgGroup, Parser};
use cli::offset::number;
use cli::operand::{InImage, only_match};
use cli::options::Opening;
use cli::{Exits, show, usage};
use serde_json::Value;
use v6fs::inspect::Shape;
use v6fs::read::{FileNo, ReadFs, paths_of};
use v6fs::{BlockNo, Filesystem, InodeNo};

/// Show what is inside a Unix Sixth Edition image
#[derive(Parser)]
#[command(group = ArgGroup::new("view").args(["inode", "block", "map", "log", "index", "scan", "groups"]))]
struct Args {
    /// An image, or a file in it
    #[arg(
        value_name = "IMAGE[:PATH]",
        required_unless_present = "index",
        conflicts_with = "index"
    )]
    operand: Option<OsString>,
    /// Show this inode: its fields, its place and its block tree
    #[arg(long, value_name = "N", value_parser = number::<u32>)]
    inode: Option<u32>,
    /// Write the bytes of the file to stdout; with --inode, even of one that has no name
    #[arg(long, conflicts_with_all = ["block", "byte", "map", "svg", "log", "index", "scan", "groups", "json"])]
    cat: bool,
    /// Show who owns this block, what it means, and its bytes
    #[arg(long, value_name = "N", value_parser = number::<u32>)]
    block: Option<u32>,
    /// Show each step from the inode to this byte of the file
    #[arg(long, value_name = "N", value_parser = number::<u64>, conflicts_with_all = ["block", "map", "log", "svg"])]
    byte: Option<u64>,
    /// Draw the disk by kind of block
    #[arg(long)]
    map: bool,
    /// Draw the map as SVG into this file, or - for stdout
    #[arg(long, value_name = "FILE", conflicts_with_all = ["inode", "block", "log", "index"])]
    svg: Option<PathBuf>,
    /// Mark in the map what this ddrescue mapfile says was not read
    #[arg(long, value_name = "FILE")]
    mapfile: Option<PathBuf>,
    /// Work out an index design: v6, v6-small, v5, pintos, bsd42, or
    /// BLOCK,POINTER,DIRECT,SINGLE,DOUBLE,TRIPLE
    #[arg(long, value_name = "SHAPE")]
    index: Option<Shape>,
    /// Show the records of a CS111 log
    #[arg(long)]
    log: bool,
    /// List every filesystem and archive in the file, wherever it lies
    #[arg(long, conflicts_with_all = ["byte", "svg"])]
    scan: bool,
    /// List the cylinder groups of an FFS
    #[arg(long, conflicts_with_all = ["byte", "svg"])]
    groups: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    opening: Opening,
}

/// One thing to show, in both forms.
struct View {
    text: String,
    json: Value,
}

impl View {
    fn new(json: Value) -> Self {
        Self { text: String::new(), json }
    }

    /// Adds a line to the text.
    fn row(&mut self, label: &str, value: impl std::fmt::Display) {
        self.text += &format!("{label:<13} {value}\n");
    }
}

fn main() -> ExitCode {
    cli::main_with_hint(Exits::USUAL, right_command, |args, _| run(&args).map(|()| 0))
}

fn right_command(words: &[OsString]) -> Option<String> {
    let [image, path] = words else { return None };
    Some(format!("for a path in the image, write: v6stat {}", cli::operand::joined(image, path)?))
}

fn run(args: &Args) -> Result<()> {
    let view = match (&args.operand, args.index) {
        (Some(operand), _) => look(operand, args)?,
        (None, shape) => index::view(shape.unwrap_or(Shape::V6_LARGE), args.byte)?,
    };
    let mut out = cli::stdout();
    match args.json {
        true => cli::json::write_line(&mut out, &view.json)?,
        false => out.write_all(view.text.as_bytes())?,
    }
    Ok(out.flush()?)
}

fn look(operand: &OsString, args: &Args) -> Result<View> {
    let path = InImage::parse(operand).map(|inside| inside.path);
    let is_map = args.map || args.svg.is_some();
    if path.is_some()
        && (args.inode.is_some()
            || args.block.is_some()
            || args.log
            || args.scan
            || args.groups
            || is_map)
    {
        return Err(usage(
            "--inode, --block, --map, --log, --groups and --scan take an image without a path",
        ));
    }
    if args.byte.is_some() && path.is_none() && args.inode.is_none() {
        return Err(usage("--byte needs IMAGE:PATH, --inode or --index"));
    }
    let image = InImage::or_whole(operand).image;
    if args.scan {
        let found = args.opening.options(&image).scan_with_archives(&image)?;
        return Ok(image::scan_view(&found, &show(&image)));
    }
    let path = path.as_deref();
    if args.cat {
        return cat(&*args.opening.open_files(&image)?, path, args)
            .map(|()| View::new(Value::Null));
    }
    match args.opening.options(&image).open_any(&image)? {
        Image::V6(fs) => look_at_v6(*fs, &image, path, args),
        Image::Descendant(fs)
            if fs.dialect().is_archive()
                && path.is_none()
                && !is_map
                && args.inode.or(args.block).is_none() =>
        {
            descendant::archive(&fs, &show(&image))
        }
        Image::Descendant(fs) => look_at_descendant(&fs, &image, path, args),
        _ => bail!("{}: this format cannot be shown", show(&image)),
    }
}

fn cat(fs: &dyn ReadFs, path: Option<&[u8]>, args: &Args) -> Result<()> {
    let (file, _) =
        chosen_file(fs, path, args)?.ok_or_else(|| usage("--cat needs IMAGE:PATH or --inode"))?;
    let (mut out, mut buffer, mut offset) = (cli::stdout(), vec![0; 1 << 16], 0);
    while let len @ 1.. =
        fs.read_at(file, offset, &mut buffer).with_context(|| format!("inode {file}"))?
    {
        out.write_all(&buffer[..len])?;
        offset += len as u64;
    }
    Ok(out.flush()?)
}

fn look_at_v6(mut fs: Filesystem, image: &Path, path: Option<&[u8]>, args: &Args) -> Result<View> {
    ensure!(!args.groups, "{}: has no cylinder groups; only an FFS does", show(image));
    if let Some(path) = &args.mapfile {
        fs.set_mapfile(cli::files::read_mapfile(path)?);
    }
    if let Some((number, path)) = chosen_file(&fs, path, args)? {
        let number = number.get().try_into().map_err(|_| usage("V6's inodes end at 65535"))?;
        return file::view(&fs.inspect_inode(InodeNo::new(number))?, path.as_deref(), args.byte);
    }
    match args.block {
        Some(number) => block::view(&fs, BlockNo::new(number)),
        None if args.map || args.svg.is_some() => draw(&map::of(&fs)?, image, args),
        None if args.log => image::log_view(&fs, &show(image)),
        None => image::view(&fs, &show(image)),
    }
}

fn look_at_descendant(
    fs: &Descendant,
    image: &Path,
    path: Option<&[u8]>,
    args: &Args,
) -> Result<View> {
    let (name, is_fat) = (show(image), fs.dialect() == v6fs::Dialect::Fat);
    ensure!(
        !args.log && args.mapfile.is_none(),
        "{name}: --log and --mapfile are for V6, and this is {}",
        fs.dialect()
    );
    if let Some((number, path)) = chosen_file(fs, path, args)? {
        let view = if is_fat { fat::file } else { descendant::file };
        return view(fs, number, path.as_deref(), args.byte);
    }
    match args.block {
        Some(number) => descendant::unit(fs, number),
        None if args.map || args.svg.is_some() => draw(&descendant::kinds(fs)?, image, args),
        None if args.groups => {
            let groups = fs.groups()?;
            ensure!(!groups.is_empty(), "{name}: has no cylinder groups; only an FFS does");
            Ok(descendant::groups(&groups))
        }
        None if is_fat => fat::summary(fs, &name),
        None => descendant::summary(fs, &name),
    }
}

/// A file's number, and its path if it has one.
type Chosen = (FileNo, Option<Vec<u8>>);

/// The file that a path or `--inode` names, if either is given.
fn chosen_file(fs: &dyn ReadFs, path: Option<&[u8]>, args: &Args) -> Result<Option<Chosen>> {
    if let Some(path) = path {
        let entry = only_match(fs, path)?;
        return Ok(Some((entry.stat.number, Some(entry.path.into()))));
    }
    Ok(args.inode.map(FileNo::new).map(|number| (number, paths_of(fs, &[number]).remove(0))))
}

fn draw(blocks: &[&'static map::Kind], image: &Path, args: &Args) -> Result<View> {
    let Some(svg) = &args.svg else { return Ok(map::view(blocks)) };
    ensure!(!cli::files::is_same_file(svg, image), "{}: is the image itself", show(svg));
    ensure!(
        !svg.is_file() || !cli::files::is_image(svg),
        "{}: is an image; not replaced",
        show(svg)
    );
    cli::files::write_output(svg, |out| Ok(map::write_svg(out, &show(image), blocks)?))?;
    Ok(View { text: String::new(), ..map::view(blocks) })
}
