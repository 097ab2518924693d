//! Extended attributes. A system that lacks Linux's calls for them is like a disk that has none.

pub(super) use calls::{get, get_at, names, remove, set};

#[cfg(any(target_os = "linux", target_vendor = "apple"))]
mod calls {
    use std::fs::File;
    use std::io;
    use std::path::Path;

    use rustix::buffer::spare_capacity;
    use rustix::fs::{XattrFlags, fgetxattr, flistxattr, fremovexattr, fsetxattr, getxattr};

    /// The most that Linux allows for an attribute, or for the list of them.
    const MOST_BYTES: usize = 1 << 16;

    pub fn get(file: &File, name: &[u8]) -> io::Result<Vec<u8>> {
        let mut value = Vec::with_capacity(MOST_BYTES);
        fgetxattr(file, name, spare_capacity(&mut value))?;
        Ok(value)
    }

    pub fn get_at(path: &Path, name: &[u8]) -> io::Result<Vec<u8>> {
        let mut value = Vec::with_capacity(MOST_BYTES);
        getxattr(path, name, spare_capacity(&mut value))?;
        Ok(value)
    }

    pub fn set(file: &File, name: &[u8], value: &[u8]) -> io::Result<()> {
        Ok(fsetxattr(file, name, value, XattrFlags::empty())?)
    }

    pub fn remove(file: &File, name: &[u8]) -> io::Result<()> {
        Ok(fremovexattr(file, name)?)
    }

    pub fn names(file: &File) -> Vec<Vec<u8>> {
        let mut list = vec![0u8; MOST_BYTES];
        let len = flistxattr(file, &mut list[..]).unwrap_or(0);
        list[..len]
            .split(|&byte| byte == 0)
            .filter(|name| !name.is_empty())
            .map(Vec::from)
            .collect()
    }
}

#[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
mod calls {
    use std::fs::File;
    use std::io::{self, ErrorKind::Unsupported};
    use std::path::Path;

    pub fn get(_: &File, _: &[u8]) -> io::Result<Vec<u8>> {
        Err(Unsupported.into())
    }

    pub fn get_at(_: &Path, _: &[u8]) -> io::Result<Vec<u8>> {
        Err(Unsupported.into())
    }

    pub fn set(_: &File, _: &[u8], _: &[u8]) -> io::Result<()> {
        Err(Unsupported.into())
    }

    pub fn remove(_: &File, _: &[u8]) -> io::Result<()> {
        Err(Unsupported.into())
    }

    pub fn names(_: &File) -> Vec<Vec<u8>> {
        Vec::new()
    }
}
