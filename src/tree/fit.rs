//! Finding what a format cannot hold, all at once and before anything is written.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;

use super::node::Foreign;
use super::{Attributes, Body, Data, NodeId, Tree};
use crate::base::{Advice, Error, Result, counted, escape, escape_path, unsupported};
use crate::files::join;
use crate::format::{Dialect, Format, Kind, PathSize, Quirk};

/// Ways past what a format cannot hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FitOptions {
    /// Leave it out, with a warning.
    pub skip_unsupported: bool,
    /// Cut names to the longest that fit, never through a character. Two that become alike are an error.
    pub truncate_names: bool,
    /// The dialect that is to hold the tree.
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
    /// The format cannot hold it. `advice` is a way past that, other than leaving it out.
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
    /// Makes the tree fit a dialect, or fails with a list of all that does not. What the dialect's own
    /// kernel or checker cannot bear does not fit either.
    ///
    /// Ids that are too large become 0, and times are brought into the format's range, with one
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
        warn: impl FnMut(Error),
    ) -> Result<()> {
        self.fit_into("/", options, warn)
    }

    /// Like [`fit_with_warnings`](Self::fit_with_warnings), for a tree that is to go into this
    /// directory of an image. Messages then give the paths that its files would have there.
    pub fn fit_into(
        &mut self,
        directory: impl AsRef<[u8]>,
        options: FitOptions,
        mut warn: impl FnMut(Error),
    ) -> Result<()> {
        let top = directory.as_ref();
        let mut errors = Vec::new();
        let format = options.dialect.nearest_format();
        for mut misfit in self.misfits(options, PathSize::default()) {
            misfit.path = join(top, &misfit.path[1..]);
            let Misfit { directory, ref name, ref path, .. } = misfit;
            match &misfit.fault {
                Fault::Unsupported { why, .. } if options.skip_unsupported => {
                    warn(unsupported(format!("{why}; left out")).in_image("", path));
                    self[directory].remove(name);
                    self[directory].origins.note_left_out(name);
                }
                Fault::ToCut => {
                    if let Some(id) = self[directory].remove(name) {
                        let short = cut(name, format.longest_name());
                        self[directory].insert(short, id);
                        self[directory].origins.note_cut(name, short);
                    }
                }
                _ => errors.push(misfit.into_error(format)),
            }
        }
        self.warn_of_ranges(format, warn);
        Error::all(errors)
    }

    /// Fails unless the tree fits in a directory whose path is of this size.
    pub(super) fn require_fit(&self, format: &Format, top: PathSize) -> Result<()> {
        let misfits =
            self.misfits(FitOptions { dialect: format.dialect, ..FitOptions::default() }, top);
        Error::all(misfits.into_iter().map(|it| it.into_error(format)).collect())
    }

    fn misfits(&self, options: FitOptions, top: PathSize) -> Vec<Misfit> {
        let format = options.dialect.nearest_format();
        let (longest, most_links) = (format.longest_name(), usize::from(format.most_links));
        let mut misfits = Vec::new();
        // How many names each node has so far, without those that are left out.
        let mut name_counts: HashMap<NodeId, usize> = HashMap::new();
        let mut waiting = vec![(NodeId::ROOT, b"/".to_vec(), top)];
        while let Some((directory, directory_path, directory_size)) = waiting.pop() {
            let mut subdirectories = Vec::new();
            // For each cut name, the first long name that becomes it.
            let mut cut_names = BTreeMap::new();
            for (name, &id) in self[directory].children().into_iter().flatten() {
                let is_directory = self[id].is_directory();
                let size = directory_size.joined(&name[..name.len().min(longest)]);
                let mut faults = Vec::from_iter(body_fault(&self[id].body, format));
                if name.len() > longest && !options.truncate_names {
                    let why = format!(
                        "name of {} bytes is over {}",
                        name.len(),
                        format.limit_of(longest as u64)
                    );
                    let why = match self[id].data() {
                        Some(Data::Host(source, _)) => format!(
                            "{why} (on the host it is {})",
                            escape_path(&source.components().collect::<PathBuf>())
                        ),
                        _ => why,
                    };
                    faults.push(Fault::Unsupported { why, advice: Some(Advice::TruncateNames) });
                }
                faults.extend(format.name_fault(name).map(Fault::unsupported));
                // What lies under a path that is too long is not listed as well.
                if format.path_fault(directory_size, true).is_none() || directory == NodeId::ROOT {
                    faults.extend(format.path_fault(size, is_directory).map(Fault::unsupported));
                }
                if is_directory && subdirectories.len() >= format.most_subdirectories() {
                    let (nth, limit) =
                        (format.most_subdirectories() + 1, format.limit_of(format.most_links));
                    faults.push(Fault::unsupported(format!(
                        "a {nth}th subdirectory would take its parent over {limit} links"
                    )));
                }
                let is_left_out = options.skip_unsupported && !faults.is_empty();
                if !is_left_out {
                    let names = name_counts.entry(id).or_default();
                    *names += 1;
                    if *names > most_links {
                        let why = format!(
                            "a {}th link is over {}",
                            most_links + 1,
                            format.limit_of(format.most_links)
                        );
                        faults.push(Fault::unsupported(why));
                    }
                }
                if name.len() > longest && faults.is_empty() {
                    faults.push(self.fate_of_long_name(directory, name, longest, &mut cut_names));
                }
                if is_directory && !is_left_out {
                    subdirectories.push((id, join(&directory_path, name), size));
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
        longest: usize,
        cut_names: &mut BTreeMap<&'a [u8], &'a [u8]>,
    ) -> Fault {
        let short = cut(name, longest);
        if self.child(directory, short).is_some() {
            return Fault::ClashesWith(short.into());
        }
        if let Some(&earlier) = cut_names.get(short) {
            return Fault::ClashesWith(earlier.into());
        }
        cut_names.insert(short, name);
        Fault::ToCut
    }

    fn warn_of_ranges(&self, format: &Format, mut warn: impl FnMut(Error)) {
        let is_wide = |id: Option<u64>| id.is_some_and(|id| id > format.largest_id.into());
        let is_outside = |time: Option<i64>| time.is_some_and(|time| u32::try_from(time).is_err());
        let attributes = || self.nodes.iter().map(|node| node.attributes);
        let wide = attributes().filter(|it| is_wide(it.uid) || is_wide(it.gid)).count();
        let outside = attributes().filter(|it| is_outside(it.mtime)).count();
        if wide > 0 {
            let files = counted(wide, "file");
            let why =
                format!("a user or group id over {} became 0, for {files}", format.largest_id);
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
        let symlinks = self.visit().filter(|it| it.node.body.kind() == Kind::Symlink);
        if format.has_quirk(Quirk::Symlink)
            && let count @ 1.. = symlinks.count()
        {
            let (system, links) = (format.dialect.system(), counted(count, "symlink"));
            warn(unsupported(format!(
                "{system}'s own fsck will call the blocks of {links} missing; do not let it salvage them"
            )));
        }
        if outside > 0 {
            let files = counted(outside, "file");
            let why = format!("a time outside 1970 to 2106 became the nearest, for {files}");
            warn(unsupported(why));
        }
    }
}

/// What keeps a format from holding this under any name.
fn body_fault(body: &Body, format: &Format) -> Option<Fault> {
    let why = match body {
        Body::File(data) => {
            let largest = format.largest_written();
            let len = data.len().filter(|&len| len > largest.into())?;
            format!("file of {len} bytes is over {}", format.size_limit_in_words())
        }
        Body::Device { numbers: Some((major, minor)), .. }
            if *major.max(minor) > u8::MAX.into() =>
        {
            format!("device {major},{minor} is over {} for each number", format.limit_of(u8::MAX))
        }
        Body::Foreign(Foreign::Symlink(target)) => {
            let why = format.link_fault(target.as_deref().unwrap_or_default())?;
            return Some(Fault::Unsupported { why, advice: Some(Advice::FollowSymlinks) });
        }
        _ if format.can_make(body.kind()) => return None,
        _ if format.kinds.contains(&body.kind()) => {
            format!("no {} is made in {}", body.type_name(), format.dialect.system())
        }
        _ => format!("{} has no {}s", format.dialect.system(), body.type_name()),
    };
    Some(Fault::unsupported(why))
}

/// The longest start of a name that fits, and does not end inside a character.
pub(super) fn cut(name: &[u8], longest: usize) -> &[u8] {
    let is_boundary =
        |&len: &usize| std::str::from_utf8(name).map_or(true, |text| text.is_char_boundary(len));
    &name[..(1..=longest).rfind(is_boundary).unwrap_or(longest)]
}

impl Misfit {
    fn into_error(self, format: &Format) -> Error {
        let error = match self.fault {
            Fault::Unsupported { why, advice } => {
                let mut error = unsupported(why);
                if let Some(advice) = advice {
                    error = error.advising(advice);
                }
                error.advising(Advice::SkipUnsupported)
            }
            Fault::ToCut => unsupported(format.name_too_long().to_string()),
            Fault::ClashesWith(rival) => {
                let short = escape(cut(&self.name, format.longest_name()));
                unsupported(format!(
                    "cut to {short}, it clashes with {}; rename one",
                    escape(rival)
                ))
            }
        };
        error.in_image("", &self.path)
    }
}
