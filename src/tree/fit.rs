//! Finding what V6 cannot hold, all at once and before anything is written.

use std::collections::{BTreeMap, HashMap};

use super::node::Foreign;
use super::{Attributes, Body, NodeId, Tree};
use crate::base::limits::{MAX_LINKS, MAX_NAME, MAX_SUBDIRECTORIES};
use crate::base::{Advice, Error, ErrorKind, Result, counted, escape};
use crate::files::join;
use crate::format::Dialect;

/// Ways past what V6 cannot hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FitOptions {
    /// Leave it out, with a warning.
    pub skip_unsupported: bool,
    /// Cut names to 14 bytes, never through a character. Two that become alike are an error.
    pub truncate_names: bool,
    /// The dialect that is to hold the tree, on which the largest file depends.
    pub dialect: Dialect,
}

/// A name that cannot stay as it is.
struct Misfit {
    directory: NodeId,
    name: Box<[u8]>,
    path: Vec<u8>,
    fault: Fault,
}

enum Fault {
    /// V6 cannot hold it. `advice` is a way past that, other than leaving it out.
    Unsupported { why: String, advice: Option<Advice> },
    /// The name is too long, and is to be cut.
    ToCut,
    /// Once cut, the name would be the same as this other one.
    ClashesWith(Box<[u8]>),
}

impl Fault {
    fn unsupported(why: impl Into<String>) -> Self {
        Self::Unsupported { why: why.into(), advice: None }
    }
}

impl Tree {
    /// Makes the tree fit V6, or fails with a list of all that does not.
    ///
    /// Owners that do not fit in a byte become 0, and times are brought into V6's range, with one
    /// [warning](Self::take_warnings) for each kind.
    pub fn fit(&mut self, options: FitOptions) -> Result<()> {
        let mut warnings = Vec::new();
        let outcome = self.fit_with_warnings(options, |warning| warnings.push(warning));
        for warning in warnings {
            self.warn(warning);
        }
        outcome
    }

    /// Like [`fit`](Self::fit), but hands each warning to `warn`, with its
    /// [path](Error::path) and [advice](Error::advice), and keeps none.
    pub fn fit_with_warnings(
        &mut self,
        options: FitOptions,
        mut warn: impl FnMut(Error),
    ) -> Result<()> {
        let mut errors = Vec::new();
        for misfit in self.misfits(options) {
            let Misfit { directory, ref name, ref path, .. } = misfit;
            match &misfit.fault {
                Fault::Unsupported { why, .. } if options.skip_unsupported => {
                    warn(unsupported(format!("{why}; left out")).in_image("", path));
                    self[directory].remove(name);
                    self[directory].origins.note_left_out(name);
                }
                Fault::ToCut => {
                    if let Some(id) = self[directory].remove(name) {
                        self[directory].insert(cut(name), id);
                        self[directory].origins.note_cut(name);
                    }
                }
                _ => errors.push(misfit.into_error()),
            }
        }
        self.warn_of_ranges(warn);
        Error::all(errors)
    }

    pub(super) fn require_fit(&self, dialect: Dialect) -> Result<()> {
        let misfits = self.misfits(FitOptions { dialect, ..FitOptions::default() });
        Error::all(misfits.into_iter().map(Misfit::into_error).collect())
    }

    fn misfits(&self, options: FitOptions) -> Vec<Misfit> {
        let mut misfits = Vec::new();
        // How many names each node has so far, without those that are left out.
        let mut name_counts: HashMap<NodeId, usize> = HashMap::new();
        let mut waiting = vec![(NodeId::ROOT, b"/".to_vec())];
        while let Some((directory, directory_path)) = waiting.pop() {
            let mut subdirectories = Vec::new();
            // For each cut name, the first long name that becomes it.
            let mut cut_names = BTreeMap::new();
            for (name, &id) in self[directory].children().into_iter().flatten() {
                let is_directory = self[id].is_directory();
                let mut faults = Vec::from_iter(body_fault(&self[id].body, options.dialect));
                if name.len() > MAX_NAME && !options.truncate_names {
                    let why =
                        format!("name of {} bytes is over V6's limit of {MAX_NAME}", name.len());
                    faults.push(Fault::Unsupported { why, advice: Some(Advice::TruncateNames) });
                }
                if is_directory && subdirectories.len() >= MAX_SUBDIRECTORIES {
                    let why =
                        "a 126th subdirectory would take its parent over V6's limit of 127 links";
                    faults.push(Fault::unsupported(why));
                }
                let is_left_out = options.skip_unsupported && !faults.is_empty();
                if !is_left_out {
                    let names = name_counts.entry(id).or_default();
                    *names += 1;
                    if *names > MAX_LINKS.into() {
                        faults.push(Fault::unsupported("a 128th link is over V6's limit of 127"));
                    }
                }
                if name.len() > MAX_NAME && faults.is_empty() {
                    faults.push(self.fate_of_long_name(directory, name, &mut cut_names));
                }
                if is_directory && !is_left_out {
                    subdirectories.push((id, join(&directory_path, name)));
                }
                for fault in faults {
                    let path = join(&directory_path, name);
                    misfits.push(Misfit { directory, name: name.clone(), path, fault });
                }
            }
            waiting.extend(subdirectories.into_iter().rev());
        }
        misfits
    }

    /// A long name is cut, unless its directory has the result already, or an earlier name is cut
    /// to the same.
    fn fate_of_long_name<'a>(
        &self,
        directory: NodeId,
        name: &'a [u8],
        cut_names: &mut BTreeMap<&'a [u8], &'a [u8]>,
    ) -> Fault {
        let short = cut(name);
        if self.child(directory, short).is_some() {
            return Fault::ClashesWith(short.into());
        }
        if let Some(&earlier) = cut_names.get(short) {
            return Fault::ClashesWith(earlier.into());
        }
        cut_names.insert(short, name);
        Fault::ToCut
    }

    fn warn_of_ranges(&self, mut warn: impl FnMut(Error)) {
        let is_wide = |id: Option<u64>| id.is_some_and(|id| id > u8::MAX.into());
        let is_outside = |time: Option<i64>| time.is_some_and(|time| u32::try_from(time).is_err());
        let attributes = || self.nodes.iter().map(|node| node.attributes);
        let wide = attributes().filter(|it| is_wide(it.uid) || is_wide(it.gid)).count();
        let outside = attributes().filter(|it| is_outside(it.mtime)).count();
        if wide > 0 {
            let files = counted(wide, "file");
            let why = format!("a user or group id over 255 became 0, for {files}");
            warn(unsupported(why).advising(Advice::SetOwner));
        }
        let grants_id_0 = |it: &Attributes| {
            let mode = it.mode.unwrap_or(0);
            is_wide(it.uid) && mode & 0o4000 != 0 || is_wide(it.gid) && mode & 0o2000 != 0
        };
        let set_id = attributes().filter(grants_id_0).count();
        if set_id > 0 {
            let why =
                format!("that makes {} set-id to root, or to group 0", counted(set_id, "file"));
            warn(unsupported(why).advising(Advice::SetOwner));
        }
        if outside > 0 {
            let files = counted(outside, "file");
            let why = format!("a time outside 1970 to 2106 became the nearest, for {files}");
            warn(unsupported(why));
        }
    }
}

fn unsupported(why: String) -> Error {
    ErrorKind::Unsupported(why).into()
}

/// What keeps V6 from holding this under any name.
fn body_fault(body: &Body, dialect: Dialect) -> Option<Fault> {
    let why = match body {
        Body::File(data) => {
            let len = data.len().filter(|&len| len > dialect.largest_file())?;
            format!(
                "file of {len} bytes is over {} ({})",
                dialect.size_limit_in_words(),
                dialect.largest_file()
            )
        }
        Body::Device { numbers: Some((major, minor)), .. }
            if *major.max(minor) > u8::MAX.into() =>
        {
            format!("device {major},{minor} is over V6's limit of 255 for each number")
        }
        Body::Foreign(Foreign::Symlink(_)) => {
            let why = "V6 has no symlinks (symbolic links)".into();
            return Some(Fault::Unsupported { why, advice: Some(Advice::FollowSymlinks) });
        }
        Body::Foreign(_) => format!("V6 has no {}s", body.type_name()),
        Body::Directory(_) | Body::Device { .. } => return None,
    };
    Some(Fault::unsupported(why))
}

/// The longest start of a name that fits, and does not end inside a character.
pub(super) fn cut(name: &[u8]) -> &[u8] {
    let is_boundary =
        |&len: &usize| std::str::from_utf8(name).map_or(true, |text| text.is_char_boundary(len));
    &name[..(1..=MAX_NAME).rfind(is_boundary).unwrap_or(MAX_NAME)]
}

impl Misfit {
    fn into_error(self) -> Error {
        let error = match self.fault {
            Fault::Unsupported { why, advice } => {
                let mut error = unsupported(why);
                if let Some(advice) = advice {
                    error = error.advising(advice);
                }
                error.advising(Advice::SkipUnsupported)
            }
            Fault::ToCut => unsupported(ErrorKind::NameTooLong.to_string()),
            Fault::ClashesWith(rival) => {
                let short = escape(cut(&self.name));
                unsupported(format!(
                    "cut to {short}, it clashes with {}; rename one",
                    escape(rival)
                ))
            }
        };
        error.in_image("", &self.path)
    }
}
