//! An image as a folder, through FUSE. Only on Linux, with the `mount` feature.

mod ghost;
mod makers;
mod protocol;
mod state;
mod translate;

use crate::api::Filesystem;
use crate::api::family::Image;
use crate::base::{Context, Error, ErrorKind, Result, invalid};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use fuser::{Config, MountOption, Session, SessionACL};
use rustix::mount::UnmountFlags;

use protocol::Protocol;
use state::State;

/// How long a change may wait for its commit.
const COMMIT_INTERVAL: Duration = Duration::from_secs(2);
const DEVICE: &str = "/dev/fuse";

/// Why a filesystem would be mounted read-only: it is damaged, or cannot be written.
pub fn why_read_only(fs: &mut Filesystem) -> Option<Error> {
    fs.0.require_clean().err()
}

/// How an image appears on the host.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MountOptions {
    /// What the table of mounts gives as the source, by which `umount` also finds it.
    pub source: Option<PathBuf>,
    /// Let other users in, as far as each file's mode and owner allow. What they make is theirs.
    pub allow_other: bool,
    /// Let no file be run.
    pub no_exec: bool,
    /// Write to V7, 2.9BSD and 2.11BSD too, if they are clean and open for writing.
    pub writes_descendants: bool,
}

/// A mounted filesystem. Nothing is served until [`run`](Self::run).
#[derive(Debug)]
pub struct Mount {
    session: Session<Protocol>,
    protocol: Protocol,
    directory: PathBuf,
    /// The number that the host has given this filesystem.
    device: Option<String>,
    events: (Sender<Event>, Receiver<Event>),
}

#[derive(Debug)]
enum Event {
    Unmounted(io::Result<()>),
    Stop,
}

/// Ends a [`Mount`] from another thread.
#[derive(Clone, Debug)]
pub struct Stopper(Sender<Event>);

impl Stopper {
    /// Makes [`Mount::run`] unmount, even if files are open, and return.
    pub fn stop(&self) {
        // It has ended already if nobody listens.
        let _ = self.0.send(Event::Stop);
    }
}

impl Mount {
    /// Mounts on a directory, nosuid and nodev, and read-only if there is [reason](why_read_only).
    ///
    /// Only the user who mounts has access, and to every file, whatever its owner.
    pub fn new(fs: Filesystem, directory: impl AsRef<Path>) -> Result<Self> {
        Self::of_image(Image::V6(Box::new(fs)), directory, &MountOptions::default())
    }

    /// Like [`new`](Self::new), for any format. V6's descendants are read-only, unless the options
    /// say otherwise.
    pub fn of_image(
        image: Image,
        directory: impl AsRef<Path>,
        options: &MountOptions,
    ) -> Result<Self> {
        let directory = directory.as_ref().canonicalize().at_path(directory.as_ref())?;
        if !directory.is_dir() {
            return Err(ErrorKind::NotADirectory).at_path(&directory);
        }
        if !Path::new(DEVICE).exists() {
            return Err(invalid(format!(
                "FUSE is missing: there is no {DEVICE}; load the fuse module"
            )));
        }
        let state = State::new(image, options)?;
        let source = options.source.as_deref().and_then(Path::to_str).unwrap_or("v6fs");
        let mut config = Config::default();
        config.mount_options = vec![
            MountOption::FSName(source.into()),
            MountOption::Subtype("v6fs".into()),
            MountOption::NoSuid,
            MountOption::NoDev,
            MountOption::NoAtime,
            if options.no_exec { MountOption::NoExec } else { MountOption::Exec },
            if state.is_writable() { MountOption::RW } else { MountOption::RO },
        ];
        if options.allow_other {
            config.acl = SessionACL::All;
            config.mount_options.push(MountOption::DefaultPermissions);
        }
        let protocol = Protocol::new(state);
        let needs = format!(
            "cannot mount (that takes access to {DEVICE}, and root or fuse3's fusermount3)"
        );
        let session = Session::new(protocol.clone(), &directory, &config);
        let session = session.map_err(|error| Error::from(error).at(needs)).at_path(&directory)?;
        if std::thread::available_parallelism().is_ok_and(|count| count.get() > 1) {
            let device = session.as_fd().try_clone_to_owned()?;
            protocol.device.get_or_init(|| device);
        }
        Ok(Self {
            session,
            protocol,
            device: device_on(&directory),
            directory,
            events: mpsc::channel(),
        })
    }

    /// A way to end the mount.
    pub fn stopper(&self) -> Stopper {
        Stopper(self.events.0.clone())
    }

    /// Serves until unmounted or stopped, and then commits for the last time.
    ///
    /// Changes are also committed on fsync, and every two seconds. When such a commit fails,
    /// `on_error` is told, the changes wait for the next, and further changes fail until one
    /// succeeds.
    pub fn run(self, mut on_error: impl FnMut(&Error)) -> Result<()> {
        let Self { mut session, protocol, directory, device, events: (sender, events) } = self;
        let mut unmounter = session.unmount_callable();
        std::thread::spawn(move || sender.send(Event::Unmounted(session.run())));
        loop {
            match events.recv_timeout(COMMIT_INTERVAL) {
                Err(RecvTimeoutError::Timeout) => {
                    protocol.state().commit().unwrap_or_else(|it| on_error(&it))
                }
                Ok(Event::Unmounted(outcome)) => {
                    return protocol.state().close().and(outcome.at_path(&directory));
                }
                Ok(Event::Stop) | Err(RecvTimeoutError::Disconnected) => {
                    // Ours may have been detached, and another filesystem put in its place.
                    if device_on(&directory) != device {
                        return protocol.state().close();
                    }
                    let detach = |_| rustix::mount::unmount(&directory, UnmountFlags::DETACH);
                    let unmounted = unmounter.unmount().or_else(detach).map_err(io::Error::from);
                    return protocol.state().close().and(unmounted.at_path(&directory));
                }
            }
        }
    }
}

/// The device number of the topmost filesystem that is mounted on a directory. It comes from the
/// table of mounts, since asking the directory would wait for whoever serves it.
fn device_on(directory: &Path) -> Option<String> {
    let mut spelled = Vec::new();
    for &byte in directory.as_os_str().as_bytes() {
        match byte {
            b' ' | b'\t' | b'\n' | b'\\' => spelled.extend(format!("\\{byte:03o}").bytes()),
            _ => spelled.push(byte),
        }
    }
    let table = std::fs::read("/proc/self/mountinfo").ok()?;
    table.rsplit(|&byte| byte == b'\n').find_map(|line| {
        match crate::text::fields(line).collect::<Vec<_>>()[..] {
            [_, _, device, _, place, ..] if place == spelled => {
                String::from_utf8(device.into()).ok()
            }
            _ => None,
        }
    })
}
