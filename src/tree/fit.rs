//! Finding what V6 cannot hold, all at once and before anything is written.

use std::collections::{BTreeMap, HashMap};

use super::node::Foreign;
use super::{Body, NodeId, Tree};
use crate::base::limits::{MAX_FILE_SIZE, MAX_LINKS, MAX_NAME, MAX_SUBDIRECTORIES};
use crate::base::{Error, ErrorKind, Result, counted, escape};
use crate::fs::join;

const SKIP: &str = "--skip-unsupported leaves it out";

/// Ways past what V6 cannot hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FitOptions {
    /// Leave it out, with a warning.
    pub skip_unsupported: bool,
    /// Cut names to 14 bytes, never through a character. Two that become alike are an error.
    pub truncate_names: bool,
}

/// A name that cannot stay as it is.
struct Misfit {
    directory: NodeId,
    name: Box<[u8]>,
    path: Vec<u8>,
    fault: Fault,
}

enum Fault {
    /// What is wrong, and the way past it.
    Unsupported(String, String),
    ToCut,
    ClashesWith(Box<[u8]>),
}

impl Tree {
    /// Makes the tree fit V6, or fails with a list of all that does not.
    ///
    /// Owners that do not fit in a byte become 0, and times are brought into V6's range, with one
    /// [warning](Self::take_warnings) for each kind.
    pub fn fit(&mut self, options: FitOptions) -> Result<()> {
        let mut errors = Vec::new();
        for misfit in self.misfits(options) {
            let Misfit { directory, ref name, ref path, .. } = misfit;
            match &misfit.fault {
                Fault::Unsupported(why, _) if options.skip_unsupported => {
                    self.warnings.push(format!("{}: {why}; left out", escape(path)));
                    self[directory].remove(name);
                }
                Fault::ToCut => {
                    if let Some(id) = self[directory].remove(name) {
                        self[directory].insert(cut(name), id);
                    }
                }
                _ => errors.push(misfit.into_error()),
            }
        }
        self.warn_of_ranges();
        Error::all(errors)
    }

    pub(super) fn require_fit(&self) -> Result<()> {
        Error::all(
            self.misfits(FitOptions::default()).into_iter().map(Misfit::into_error).collect(),
        )
    }

    fn misfits(&self, options: FitOptions) -> Vec<Misfit> {
        let (mut misfits, mut links) = (Vec::new(), HashMap::new());
        let mut waiting = vec![(NodeId::ROOT, b"/".to_vec())];
        while let Some((directory, directory_path)) = waiting.pop() {
            let (mut subdirectories, mut cut_names) = (Vec::new(), BTreeMap::new());
            for (name, &id) in self[directory].children().into_iter().flatten() {
                let mut faults = Vec::from_iter(unsupported(&self[id].body));
                if name.len() > MAX_NAME && !options.truncate_names {
                    let why =
                        format!("name of {} bytes is over V6's limit of {MAX_NAME}", name.len());
                    faults
                        .push(Fault::Unsupported(why, format!("--truncate-names cuts it, {SKIP}")));
                }
                if self[id].is_directory() && subdirectories.len() >= MAX_SUBDIRECTORIES {
                    let why =
                        "a 126th subdirectory would take its parent over V6's limit of 127 links";
                    faults.push(Fault::Unsupported(why.into(), SKIP.into()));
                }
                let is_left_out = options.skip_unsupported && !faults.is_empty();
                let names: &mut usize = links.entry(id).or_default();
                *names += usize::from(!is_left_out);
                if *names > MAX_LINKS.into() && !is_left_out {
                    faults.push(Fault::Unsupported(
                        "a 128th link is over V6's limit of 127".into(),
                        SKIP.into(),
                    ));
                }
                if name.len() > MAX_NAME && faults.is_empty() {
                    let taken = self.child(directory, cut(name)).map(|_| cut(name));
                    let rival = taken.or(cut_names.get(cut(name)).copied());
                    cut_names.entry(cut(name)).or_insert(&**name);
                    faults
                        .push(rival.map_or(Fault::ToCut, |rival| Fault::ClashesWith(rival.into())));
                }
                let path = || join(&directory_path, name);
                if self[id].is_directory() && !is_left_out {
                    subdirectories.push((id, path()));
                }
                misfits.extend(faults.into_iter().map(|fault| Misfit {
                    directory,
                    name: name.clone(),
                    path: path(),
                    fault,
                }));
            }
            waiting.extend(subdirectories.into_iter().rev());
        }
        misfits
    }

    fn warn_of_ranges(&mut self) {
        let is_wide = |id: Option<u64>| id.is_some_and(|id| id > u8::MAX.into());
        let is_outside = |time: Option<i64>| time.is_some_and(|time| u32::try_from(time).is_err());
        let attributes = || self.nodes.iter().map(|node| node.attributes);
        let wide = attributes().filter(|it| is_wide(it.uid) || is_wide(it.gid)).count();
        let outside = attributes().filter(|it| is_outside(it.mtime)).count();
        if wide > 0 {
            let files = counted(wide, "file");
            self.warnings.push(format!(
                "a user or group id over 255 became 0, for {files}; --owner sets another"
            ));
        }
        if outside > 0 {
            let files = counted(outside, "file");
            self.warnings
                .push(format!("a time outside 1970 to 2106 became the nearest, for {files}"));
        }
    }
}

fn unsupported(body: &Body) -> Option<Fault> {
    let why = match body {
        Body::File(data) => {
            let len = data.len().filter(|&len| len > MAX_FILE_SIZE.into())?;
            format!("file of {len} bytes is over V6's limit of 16,777,215 ({MAX_FILE_SIZE})")
        }
        Body::Device { numbers: Some((major, minor)), .. }
            if *major.max(minor) > u8::MAX.into() =>
        {
            format!("device {major},{minor} is over V6's limit of 255 for each number")
        }
        Body::Foreign(Foreign::Symlink) => {
            let way_past = format!("-L follows one on the host, {SKIP}");
            return Some(Fault::Unsupported(
                "V6 has no symlinks (symbolic links)".into(),
                way_past,
            ));
        }
        Body::Foreign(_) => format!("V6 has no {}s", body.type_name()),
        Body::Directory(_) | Body::Device { .. } => return None,
    };
    Some(Fault::Unsupported(why, SKIP.into()))
}

fn cut(name: &[u8]) -> &[u8] {
    let is_boundary =
        |&len: &usize| std::str::from_utf8(name).map_or(true, |text| text.is_char_boundary(len));
    &name[..(1..=MAX_NAME).rfind(is_boundary).unwrap_or(MAX_NAME)]
}

impl Misfit {
    fn into_error(self) -> Error {
        let why = match self.fault {
            Fault::Unsupported(why, way_past) => format!("{why}; {way_past}"),
            Fault::ToCut => ErrorKind::NameTooLong.to_string(),
            Fault::ClashesWith(rival) => {
                format!(
                    "cut to {}, it clashes with {}; rename one",
                    escape(cut(&self.name)),
                    escape(rival)
                )
            }
        };
        Error::from(ErrorKind::Unsupported(why)).at(escape(self.path))
    }
}
