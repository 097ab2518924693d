//! Host files that are named on the command line.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use v6fs::check::Rebuild;
use v6fs::family::Image;
use v6fs::{Advice, ErrorKind, OpenOptions, WholeFile, read};

use super::operand::{InImage, is_no_image, start_of};
use super::progress::{self, Counted};
use super::{say, show, syncs};

/// Opens a file, or standard input for `-`. Returns it with a name for messages.
pub fn input(path: &Path) -> Result<(String, Box<dyn Read>)> {
    if path == Path::new("-") {
        if io::stdin().is_terminal() {
            progress::end();
        }
        return Ok(("stdin".into(), Box::new(Counted(io::stdin().lock()))));
    }
    let file = File::open(path).with_context(|| show(path))?;
    Ok((path.to_string_lossy().into_owned(), Box::new(Counted(file))))
}

pub fn read_mapfile(path: &Path) -> Result<v6fs::Mapfile> {
    let (name, reader) = input(path)?;
    Ok(v6fs::Mapfile::read(&name, reader)?)
}

/// Reads a boot program: a host file, a file in an image, or an image's own boot block.
pub fn read_boot_program(path: &Path, source: &OpenOptions) -> Result<Vec<u8>> {
    /// No image is smaller, and a larger program is mostly symbols.
    const SMALLEST_IMAGE: u64 = 4 * 512;
    if let Some(inside) = InImage::parse(path.as_os_str()) {
        let image = source.open_any(&inside.image)?;
        return Ok(match &inside.path[..] {
            b"/" => boot_area(image)?,
            path => read::contents(&*image.into_files(), path)?,
        });
    }
    if path.metadata().is_ok_and(|it| it.is_file() && it.len() >= SMALLEST_IMAGE) {
        match source.open_any(path) {
            Err(error) if is_no_image(&error) => {}
            image => return boot_area(image?),
        }
    }
    // One that is cut short here is too large in any case.
    let mut bytes = Vec::new();
    input(path)?.1.take(1 << 16).read_to_end(&mut bytes).with_context(|| show(path))?;
    Ok(bytes)
}

/// The first sector of an image, or all that an FFS has before its superblock.
fn boot_area(image: Image) -> Result<Vec<u8>> {
    const BEFORE_SUPERBLOCK: usize = 8192;
    let mut bytes = Vec::new();
    match image {
        Image::Descendant(fs) if fs.dialect() == v6fs::Dialect::Ffs => {
            for unit in (0..).take(BEFORE_SUPERBLOCK / fs.read_unit(0)?.len()) {
                bytes.extend(fs.read_unit(unit)?);
            }
        }
        image => bytes.extend(image.into_files().boot_block()?),
    }
    Ok(bytes)
}

/// Writes a host file, all or nothing. `-` is standard output.
pub fn write_output(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let buffered = |out: &mut dyn Write| {
        let mut out = BufWriter::with_capacity(1 << 16, out);
        write(&mut out).and_then(|()| Ok(out.flush()?))
    };
    if is_stdout(path) {
        return buffered(&mut io::stdout().lock());
    }
    // A device or a pipe cannot be replaced, so it is written as it is.
    if is_stream(path) || path.is_dir() {
        let mut file = File::options()
            .write(true)
            .append(path.is_file())
            .open(path)
            .with_context(|| show(path))?;
        return buffered(&mut file).with_context(|| show(path));
    }
    WholeFile::new(path)
        .sync(syncs())
        .write(|mut file| buffered(&mut file).with_context(|| show(path)))
}

/// Whether two paths lead to one file.
pub fn is_same_file(one: &Path, other: &Path) -> bool {
    let [one, other] = [one, other].map(|path| path.metadata().ok().map(|it| (it.dev(), it.ino())));
    one.is_some() && one == other
}

pub fn is_stdout(path: &Path) -> bool {
    ["-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"].iter().any(|it| path == Path::new(it))
}

/// Whether a path is a device, a pipe or a descriptor. The shell may have led a descriptor to a
/// file, and goes on writing there, so that file must not be replaced.
pub fn is_stream(path: &Path) -> bool {
    let is_descriptor =
        ["/dev/stderr", "/dev/fd", "/proc/self/fd"].iter().any(|it| path.starts_with(it));
    is_stdout(path)
        || path.metadata().is_ok_and(|it| !it.is_dir() && (is_descriptor || !it.is_file()))
}

/// Whether a file holds a filesystem, even one that has lost its superblock.
pub fn is_image(path: &Path) -> bool {
    if v6fs::tree::is_text(&start_of(path)) {
        return false;
    }
    let mut options = OpenOptions::new();
    let error = match options.lock_timeout(Duration::ZERO).open_any(path) {
        // An archive is an ordinary target, which a script may write again and again.
        Ok(Image::Descendant(fs)) => return !fs.dialect().is_archive(),
        Ok(_) => return true,
        Err(error) => error,
    };
    matches!(error.advice(), [Advice::GiveOffset { .. }, ..])
        || matches!(error.kind(), ErrorKind::Locked(_))
        || options.open_rebuilding(path, Rebuild::default()).is_ok()
}

/// For a file that is written plain, whatever its name.
pub fn warn_if_named_as_compressed(path: &Path) {
    let suffix = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let packer = match &suffix[..] {
        "gz" | "tgz" => "gzip",
        "xz" | "txz" => "xz",
        "bz2" | "tbz2" => "bzip2",
        "zst" => "zstd",
        _ => return,
    };
    say(format_args!("warning: {} is not compressed; {packer} does that", show(path)));
}
