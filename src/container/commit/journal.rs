//! Where the undo file of a change under way is kept, and how the next tool finds it.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File, Metadata};
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crate::base::limits::MAX_UNDO;
use crate::base::{Context, Result};
use crate::container::access::Access;
use crate::container::draft::{directory_of, sync_directory_of};
use crate::container::lock::is_same_file;
use crate::container::rights::{PRIVATE, Rights};
use crate::container::xattr;

const EXTENSION: &str = "v6undo";
/// Set on the image while its undo file is not where every name of the image would look.
const POINTER: &[u8] = b"user.v6fs.undo";
/// The longest image name that leaves room for our extensions in a 255-byte name.
const LONGEST_STEM: usize = 230;

pub(crate) trait Journal: Send + Sync {
    /// Where [`Self::save`] writes.
    fn path(&self) -> PathBuf;
    /// Writes the undo file, and returns once it is durable.
    fn save(&self, write: &dyn Fn(&mut dyn Write) -> io::Result<()>) -> io::Result<()>;
    /// Finds an undo file that was left behind.
    fn load(&self) -> Result<Option<(PathBuf, Vec<u8>)>>;
    /// Removes an undo file, durably.
    fn discard(&self, path: &Path) -> io::Result<()>;
    /// Renames an undo file out of the way, and returns its new path.
    fn set_aside(&self, path: &Path) -> io::Result<PathBuf>;

    /// Whether `path` is another spelling of [`Self::path`].
    fn answers_to(&self, path: &Path) -> bool {
        let directory = fs::canonicalize(directory_of(path));
        directory.is_ok_and(|it| it.join(path.file_name().unwrap_or_default()) == self.path())
    }
}

pub(crate) struct HostJournal {
    /// With symbolic links resolved.
    image_path: PathBuf,
    image: File,
    metadata: Metadata,
    path: PathBuf,
    syncs: bool,
}

impl HostJournal {
    pub fn new(path: &Path, image: File, metadata: Metadata, access: &Access) -> io::Result<Self> {
        // A file that is open but has no name, reached through /proc, resolves to nothing.
        let image_path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let directory = match &access.undo_dir {
            Some(directory) => {
                Some(fs::canonicalize(directory).or_else(|_| std::path::absolute(directory))?)
            }
            // /dev is in memory, and would not outlast a loss of power.
            None if metadata.file_type().is_block_device() => Some(state_directory()),
            None => None,
        };
        let path = match directory {
            Some(directory) => directory.join(unique_name(&image_path)),
            None => beside(&image_path),
        };
        Ok(Self { image_path, image, metadata, path, syncs: access.sync })
    }

    fn needs_pointer(&self) -> bool {
        self.metadata.nlink() > 1 || self.path != beside(&self.image_path)
    }

    /// A copy of the image may carry the pointer along, so it begins with the inode's number.
    fn pointer_prefix(&self) -> String {
        format!("{}:", self.metadata.ino())
    }

    fn pointed_at(&self) -> Option<PathBuf> {
        let value = xattr::get(&self.image, POINTER).ok()?;
        let path = value.strip_prefix(self.pointer_prefix().as_bytes())?;
        Some(PathBuf::from(OsStr::from_bytes(path))).filter(|path| is_undo_name(path))
    }

    /// The undo files of the image's other names in its own directory, for hosts that have no
    /// extended attributes.
    fn of_siblings(&self) -> Vec<PathBuf> {
        if self.metadata.nlink() <= 1 {
            return Vec::new();
        }
        let Ok(listing) = fs::read_dir(directory_of(&self.image_path)) else { return Vec::new() };
        let paths = listing.filter_map(|entry| Some(entry.ok()?.path()));
        let is_ours = |path: &PathBuf| {
            let image = fs::metadata(path.with_extension(""));
            image.is_ok_and(|image| is_same_file(&image, &self.metadata))
        };
        paths.filter(|path| is_undo_name(path)).filter(is_ours).collect()
    }

    fn forget(&self, path: &Path) -> io::Result<()> {
        // A pointer to nothing is harmless.
        let _ = xattr::remove(&self.image, POINTER);
        if self.syncs { sync_directory_of(path) } else { Ok(()) }
    }
}

impl Journal for HostJournal {
    fn path(&self) -> PathBuf {
        self.path.clone()
    }

    fn save(&self, write: &dyn Fn(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
        if self.metadata.file_type().is_block_device() {
            fs::create_dir_all(directory_of(&self.path))?;
        }
        let rights = Rights::of(&self.image)?.for_data();
        let file = File::options().write(true).create_new(true).mode(PRIVATE).open(&self.path)?;
        // It holds the image's data, and after a crash every reader of the image needs it. If the
        // host refuses these rights, the file stays as private as the host can make it.
        let _ = rights.give_to(&file);
        let mut out = BufWriter::with_capacity(1 << 15, &file);
        write(&mut out)?;
        out.flush()?;
        if self.needs_pointer() {
            let value =
                [self.pointer_prefix().as_bytes(), self.path.as_os_str().as_bytes()].concat();
            let is_set = xattr::set(&self.image, POINTER, &value);
            if is_set.is_ok() && self.syncs {
                self.image.sync_all()?;
            }
        }
        if self.syncs {
            file.sync_data()?;
            sync_directory_of(&self.path)?;
        }
        Ok(())
    }

    fn load(&self) -> Result<Option<(PathBuf, Vec<u8>)>> {
        let mut usual = vec![self.path.clone(), beside(&self.image_path)];
        usual.dedup();
        let mut places = usual.into_iter().chain(self.pointed_at()).chain(self.of_siblings());
        let Some(path) = places.find(|path| path.is_file()) else { return Ok(None) };
        let file = read_undo_file(&path).at_path(&path)?;
        Ok(Some((path, file)))
    }

    fn discard(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)?;
        self.forget(path)
    }

    fn set_aside(&self, path: &Path) -> io::Result<PathBuf> {
        let mut names = (1..u32::MAX).map(|n| path.with_extension(format!("{EXTENSION}.stale{n}")));
        let aside = names.find(|name| !name.exists()).ok_or(io::ErrorKind::AlreadyExists)?;
        fs::rename(path, &aside)?;
        self.forget(path)?;
        Ok(aside)
    }
}

/// A file past the limit comes back cut short, and so counts as torn.
pub(crate) fn read_undo_file(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_UNDO).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Whether this is where the undo file of some image's change under way would be.
pub(crate) fn is_reserved_name(path: &Path) -> bool {
    is_undo_name(path) && path.with_extension("").is_file()
}

fn is_undo_name(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == EXTENSION)
}

fn beside(image: &Path) -> PathBuf {
    let mut name = image.file_name().unwrap_or_default().to_owned();
    if name.len() > LONGEST_STEM {
        return image.with_file_name(unique_name(image));
    }
    name.push(format!(".{EXTENSION}"));
    image.with_file_name(name)
}

/// A name that images of the same name in different directories do not share.
fn unique_name(image: &Path) -> OsString {
    let stem = image.file_name().unwrap_or_default().as_bytes();
    let mut name = OsStr::from_bytes(&stem[..stem.len().min(LONGEST_STEM - 9)]).to_owned();
    name.push(format!("-{:08x}.{EXTENSION}", crc32fast::hash(image.as_os_str().as_bytes())));
    name
}

fn state_directory() -> PathBuf {
    let configured = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from);
    let usual = || Some(home_directory()?.join(".local/state"));
    let state = configured.filter(|path| path.is_absolute()).or_else(usual);
    state.unwrap_or_else(|| "/var/lib".into()).join("v6fs")
}

/// The standard library would ask glibc's name service, which crashes a static program when it
/// loads a module. So /etc/passwd is read here.
fn home_directory() -> Option<PathBuf> {
    if let Some(home) = std::env::var_os("HOME").filter(|home| !home.is_empty()) {
        return Some(home.into());
    }
    let own_uid = rustix::process::getuid().as_raw().to_string();
    fs::read("/etc/passwd").ok()?.split(|&byte| byte == b'\n').find_map(|line| {
        match line.split(|&byte| byte == b':').collect::<Vec<_>>()[..] {
            [_, _, uid, _, _, home, ..] if uid == own_uid.as_bytes() => {
                Some(OsStr::from_bytes(home).into())
            }
            _ => None,
        }
    })
}
