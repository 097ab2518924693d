//! Those who use an image without taking its lock: emulators, and the host's own mounts.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;

use rustix::fs::OFlags;

use super::access::Access;
use crate::base::{Notice, Result, escape, invalid};

/// Listing the open files of every process would cost more than a small copy does. So only this
/// many of the newest are searched whatever they are, and the rest if they are named as emulators.
const NEWEST_PROCESSES: usize = 16;
/// A process with more files open than this is hardly an emulator.
const FEW_FILES: u64 = 64;
const EMULATORS: [&str; 5] = ["pdp", "simh", "e11", "vax", "apout"];
/// These open an image before they wait for its lock.
const OUR_TOOLS: [&str; 2] = ["v6", "mkv6fs"];
/// On a descriptor's link in /proc, this bit says that it is open for writing.
const WRITABLE: u32 = 0o200;

/// Opens a block device for writing, and keeps the host from mounting it meanwhile.
pub(super) fn claim_device(path: &Path) -> Result<File> {
    let exclusive = OFlags::EXCL.bits() as i32;
    match File::options().read(true).write(true).custom_flags(exclusive).open(path) {
        Err(error) if error.kind() == io::ErrorKind::ResourceBusy => {
            Err(invalid("the device is mounted, or in use by the system; not written"))
        }
        opened => Ok(opened?),
    }
}

/// Searches for another writer while the tool gets on with its work, as that takes about as long as
/// a small copy. Dropping it waits for the warning, if there is to be one.
pub(super) struct UserSearch(Option<JoinHandle<()>>);

impl UserSearch {
    pub fn start(image: &Path, access: &Access) -> Option<Self> {
        let listener = access.listener.clone().filter(|_| access.write)?;
        let image = image.to_owned();
        let search = move || {
            if let Some(warning) = other_writer(&image) {
                listener(&Notice::Caution(warning));
            }
        };
        Some(Self(std::thread::Builder::new().spawn(search).ok()))
    }
}

impl Drop for UserSearch {
    fn drop(&mut self) {
        let _ = self.0.take().map(JoinHandle::join);
    }
}

/// A warning that names another process which has the image open for writing, if one is found.
/// None is on a host without Linux's /proc.
fn other_writer(image: &Path) -> Option<String> {
    let image = image.canonicalize().ok()?;
    let listing = fs::read_dir("/proc").ok()?.flatten();
    let mut ids: Vec<u32> =
        listing.filter_map(|it| it.file_name().to_str()?.parse().ok()).collect();
    let kernel_threads = kernel_threads();
    ids.retain(|id| !kernel_threads.contains(id));
    ids.sort_unstable();
    let own_name = name_of(std::process::id())?;
    ids.into_iter().rev().enumerate().find_map(|(age, id)| {
        let name = name_of(id)?;
        let is_ours = name == own_name || OUR_TOOLS.iter().any(|it| name.starts_with(it));
        let is_emulator = EMULATORS.iter().any(|it| name.to_lowercase().contains(it));
        let is_suspect = !is_ours && (is_emulator || age < NEWEST_PROCESSES && !is_server(id));
        (is_suspect && writes_to(id, &image)).then(|| {
            format!(
                "{name} (process {id}) has the image open for writing; if a system is running on \
                 it, each will damage the other's changes"
            )
        })
    })
}

/// Most processes are the kernel's own, which are the children of process 2. In a container that
/// is some other process.
fn kernel_threads() -> HashSet<u32> {
    let is_the_kernels = name_of(2).is_some_and(|name| name == "kthreadd");
    let children =
        is_the_kernels.then(|| fs::read_to_string("/proc/2/task/2/children").ok()).flatten();
    children.unwrap_or_default().split_whitespace().filter_map(|id| id.parse().ok()).collect()
}

fn name_of(process: u32) -> Option<String> {
    let mut name = [0; 64];
    let len = File::open(format!("/proc/{process}/comm")).ok()?.read(&mut name).ok()?;
    Some(escape(name[..len].trim_ascii_end()))
}

/// Since Linux 6.2, the size of this directory is the number of open files.
fn is_server(process: u32) -> bool {
    fs::metadata(format!("/proc/{process}/fd")).is_ok_and(|it| it.len() > FEW_FILES)
}

fn writes_to(process: u32, image: &Path) -> bool {
    let Ok(descriptors) = fs::read_dir(format!("/proc/{process}/fd")) else { return false };
    // The links are read and not followed, since one may lead into a mount that hangs.
    let is_image = |link: &PathBuf| fs::read_link(link).is_ok_and(|target| target == image);
    let mut links = descriptors.flatten().map(|it| it.path()).filter(is_image);
    links.any(|link| link.symlink_metadata().is_ok_and(|it| it.mode() & WRITABLE != 0))
}
