//! Starting the process that serves a mount, and serving it.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use v6fs::family::Image;
use v6fs::mount::{Mount, MountOptions};

use crate::cli::advice::explain;
use crate::cli::options::{Opening, is_write_denied};
use crate::cli::{say, show};
use crate::{Args, MountOption};

/// Set for the copy of this program that stays behind.
const IS_DAEMON: &str = "V6MOUNT_DAEMON";
const READY: &[u8] = b"ready";

pub fn run(args: &Args) -> Result<u8> {
    crate::cli::progress::end();
    let is_daemon = std::env::var_os(IS_DAEMON).is_some();
    if args.foreground || is_daemon { serve(args, is_daemon).map(|()| 0) } else { start_daemon() }
}

/// Returns once the daemon has mounted, or has said on our stderr why it could not.
fn start_daemon() -> Result<u8> {
    let mut command = Command::new(std::env::current_exe()?);
    command.arg0("v6mount").args(std::env::args_os().skip(1)).env(IS_DAEMON, "1");
    let mut daemon =
        command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn().context("cannot start")?;
    let mut answer = Vec::new();
    daemon.stdout.take().context("cannot start")?.read_to_end(&mut answer)?;
    if answer == READY {
        return Ok(0);
    }
    Ok(daemon.wait()?.code().map_or(1, |code| code as u8))
}

fn serve(args: &Args, is_daemon: bool) -> Result<()> {
    let directory = args.dir.canonicalize().with_context(|| show(&args.dir))?;
    // The undo file goes beside the image, and we would wait for ourselves to write it.
    let hides_image = args.image.canonicalize().is_ok_and(|image| image.starts_with(&directory));
    ensure!(!hides_image, "{}: holds the image, which the mount would hide", show(&args.dir));
    crate::cli::signals::leave_to_tool();
    let mut options = MountOptions::default();
    options.source = args.image.canonicalize().ok();
    let (mut opening, mut is_read_only) = (args.opening.clone(), false);
    options.writes_descendants = args.write;
    for option in &args.options {
        match *option {
            MountOption::ReadOnly(wanted) => {
                (is_read_only, options.writes_descendants) = (wanted, !wanted)
            }
            MountOption::NoExec(wanted) => options.no_exec = wanted,
            MountOption::AllowOther => options.allow_other = true,
            MountOption::Offset(offset) => opening.offset = Some(offset),
            MountOption::Partition(letter) => opening.partition = Some(letter),
            MountOption::Nothing => {}
        }
    }
    let image = open(args, &opening, is_read_only, options.writes_descendants)?;
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    // Under nohup, the mount is meant to outlast the terminal.
    if !crate::cli::signals::is_ignored(SIGHUP) {
        signals.add_signal(SIGHUP)?;
    }
    let mount = Mount::of_image(image, directory, &options)?;
    let stopper = mount.stopper();
    std::thread::spawn(move || signals.forever().for_each(|_| stopper.stop()));
    if is_daemon {
        detach()?;
    }
    Ok(mount.run(|error| say(format_args!("{}; will try again", explain(error))))?)
}

fn open(
    args: &Args,
    opening: &Opening,
    is_read_only: bool,
    writes_descendants: bool,
) -> Result<Image> {
    if !is_read_only {
        let why = match args.writing.options(opening, &args.image).open_any(&args.image) {
            Ok(Image::Descendant(fs))
                if !writes_descendants && fs.why_never_written().is_none() =>
            {
                format!("{}: {} is written only with -w", show(&args.image), fs.dialect().system())
            }
            Ok(image) => {
                match image.into_editor().and_then(|mut fs| fs.require_clean().map(|()| fs)) {
                    Ok(mut fs) => {
                        *fs.settings_mut() = args.new_files.settings_in(&fs, &args.writing)?;
                        return Ok(fs.into());
                    }
                    Err(why) => explain(&why),
                }
            }
            Err(error) if is_write_denied(&error) => explain(&error),
            Err(error) => return Err(error.into()),
        };
        say(format_args!("{why}; mounting read-only"));
    }
    // Opened anew, so that other readers are not shut out.
    Ok(opening.options(&args.image).open_any(&args.image)?)
}

/// Lets go of the terminal, the working directory, and whoever waits on our output.
fn detach() -> Result<()> {
    rustix::process::setsid()?;
    std::env::set_current_dir("/")?;
    let null = File::options().write(true).open("/dev/null")?;
    rustix::stdio::dup2_stderr(&null)?;
    let mut out = std::io::stdout();
    out.write_all(READY).and_then(|()| out.flush())?;
    Ok(rustix::stdio::dup2_stdout(&null)?)
}
