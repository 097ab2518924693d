//! Host files that are named on the command line.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result};
use v6fs::WholeFile;

use super::{show, syncs};

/// Opens a file, or standard input for `-`. Returns it with a name for messages.
pub fn input(path: &Path) -> Result<(String, Box<dyn Read>)> {
    if path == Path::new("-") {
        return Ok(("stdin".into(), Box::new(io::stdin().lock())));
    }
    let file = File::open(path).with_context(|| show(path))?;
    Ok((path.to_string_lossy().into_owned(), Box::new(file)))
}

pub fn read_mapfile(path: &Path) -> Result<v6fs::Mapfile> {
    let (name, reader) = input(path)?;
    Ok(v6fs::Mapfile::read(&name, reader)?)
}

/// Reads a boot program. One that is cut short here is too large in any case.
pub fn read_boot_program(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input(path)?.1.take(1 << 16).read_to_end(&mut bytes).with_context(|| show(path))?;
    Ok(bytes)
}

/// Writes a host file, all or nothing. `-` is standard output.
pub fn write_output(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let buffered = |out: &mut dyn Write| {
        let mut out = BufWriter::with_capacity(1 << 16, out);
        write(&mut out).and_then(|()| Ok(out.flush()?))
    };
    if path == Path::new("-") {
        return buffered(&mut io::stdout().lock());
    }
    // A device or a pipe cannot be replaced, so it is written as it is.
    if path.metadata().is_ok_and(|it| !it.is_file()) {
        let mut file = File::options().write(true).open(path).with_context(|| show(path))?;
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
