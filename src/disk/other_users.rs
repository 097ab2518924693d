//! Those who use an image without taking its lock: emulators, and the host's own mounts.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::OFlags;

use crate::base::{Result, escape, invalid};

/// Listing the open files of every process would cost more than a small copy does. So only this
/// many of the newest are searched whatever they are, and the rest if they are named as emulators.
const NEWEST_PROCESSES: usize = 16;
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

/// A warning that names another process which has the image open for writing, if one is found.
/// None is on a host without Linux's /proc.
pub(super) fn other_writer(image: &Path) -> Option<String> {
    let image = image.canonicalize().ok()?;
    let listing = fs::read_dir("/proc").ok()?.flatten();
    let mut ids: Vec<u32> =
        listing.filter_map(|it| it.file_name().to_str()?.parse().ok()).collect();
    ids.sort_unstable();
    let own_name = name_of(std::process::id())?;
    ids.into_iter().rev().enumerate().find_map(|(age, id)| {
        let name = name_of(id)?;
        let is_ours = name == own_name || OUR_TOOLS.iter().any(|it| name.starts_with(it));
        let is_emulator = EMULATORS.iter().any(|it| name.to_lowercase().contains(it));
        let is_suspect = !is_ours && (age < NEWEST_PROCESSES || is_emulator);
        (is_suspect && writes_to(id, &image)).then(|| {
            format!(
                "{name} (process {id}) has the image open for writing; if a system is running on \
                 it, each will damage the other's changes"
            )
        })
    })
}

fn name_of(process: u32) -> Option<String> {
    Some(escape(fs::read(format!("/proc/{process}/comm")).ok()?.trim_ascii_end()))
}

fn writes_to(process: u32, image: &Path) -> bool {
    let Ok(descriptors) = fs::read_dir(format!("/proc/{process}/fd")) else { return false };
    // The links are read and not followed, since one may lead into a mount that hangs.
    let is_image = |link: &PathBuf| fs::read_link(link).is_ok_and(|target| target == image);
    let mut links = descriptors.flatten().map(|it| it.path()).filter(is_image);
    links.any(|link| link.symlink_metadata().is_ok_and(|it| it.mode() & WRITABLE != 0))
}
