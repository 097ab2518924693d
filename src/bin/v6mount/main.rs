//! v6mount: use a V6 image as a folder.

#[path = "../cli/mod.rs"]
mod cli;
#[cfg(all(feature = "mount", target_os = "linux"))]
mod daemon;
mod options;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use cli::Exits;
use cli::options::{NewFiles, Opening, Writing};
#[cfg(all(feature = "mount", target_os = "linux"))]
use daemon::run;
use options::MountOption;

/// Mount an image of Unix Sixth Edition, V7 or a BSD on a directory. `fusermount3 -u DIR` unmounts it
#[derive(Parser)]
struct Args {
    /// The image
    image: PathBuf,
    /// Where it is to appear
    dir: PathBuf,
    /// As in fstab: ro, rw, noexec, allow_other, start=BLOCKS (the offset), partition=LETTER
    #[arg(short = 'o', long = "options", value_name = "OPTIONS", value_delimiter = ',')]
    options: Vec<MountOption>,
    /// Write to a disk of V7 or a BSD too, as -o rw does
    #[arg(short, long)]
    write: bool,
    /// Stay in the foreground until unmounted
    #[arg(short, long)]
    foreground: bool,
    #[command(flatten)]
    new_files: NewFiles,
    #[command(flatten)]
    writing: Writing,
    #[command(flatten)]
    opening: Opening,
}

fn main() -> ExitCode {
    cli::main(Exits::USUAL, |args, _| run(&args))
}

#[cfg(not(all(feature = "mount", target_os = "linux")))]
fn run(_: &Args) -> anyhow::Result<u8> {
    anyhow::bail!(
        "this build has no FUSE, which takes Linux and the crate's `mount` feature; v6cp works \
         without it"
    )
}
