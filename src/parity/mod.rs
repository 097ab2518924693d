//! Protecting an image against rot.
//!
//! None of these formats has checksums, so a flipped bit in a file can be neither seen nor undone.
//! A parity file has a checksum for each sector of an image, and enough parity to put some of them
//! back. It covers the whole file, whatever is in it.
//!
//! ```
//! use v6fs::parity::{self, Comparison};
//!
//! let folder = tempfile::tempdir()?;
//! let [image, file] = ["a.dsk", "a.dsk.parity"].map(|name| folder.path().join(name));
//! std::fs::write(&image, [7; 20_000])?;
//! let mut options = v6fs::OpenOptions::new();
//! parity::protect(&options, &image, &file, 5)?;
//!
//! std::fs::write(&image, [7; 19_900])?;
//! Comparison::new(options.write(true), &image, &file)?.restore(None)?;
//! assert_eq!(std::fs::read(&image)?, [7; 20_000]);
//! # Ok::<(), v6fs::Error>(())
//! ```

mod file;
mod naming;
mod stripes;

use std::fmt;
use std::fs::File;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::base::{Context, ErrorKind, Result, counted, escape, invalid};
use crate::container::{Medium, Overlay};
use crate::open::OpenOptions;
use crate::report::{Code, Problem, Report, Verb};
use file::{Header, SECTOR};

/// What a new parity file can do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Protection {
    /// The sectors of the image.
    pub sectors: u64,
    /// How many of them can be put back, wherever they lie.
    pub restorable: u64,
    /// How many can be put back if they lie in a row.
    pub restorable_in_a_row: u64,
    /// The size of the parity file.
    pub bytes: u64,
}

fn name_of(image: &Path) -> &[u8] {
    image.file_name().unwrap_or_default().as_bytes()
}

/// Writes the parity file of an image, or replaces it. `percent` is the share of the image's size
/// that goes to parity. Only those who can read the image can read the file.
pub fn protect(
    options: &OpenOptions,
    image: impl AsRef<Path>,
    parity: impl AsRef<Path>,
    percent: u32,
) -> Result<Protection> {
    let (image, parity) = (image.as_ref(), parity.as_ref());
    let medium = options.clone().write(false).medium(image)?;
    let mut header = Header::new(medium.len(), percent, name_of(image)).at_path(image)?;
    let draft = medium.draft_beside(parity).at_path(parity)?;
    let (sums, sha256) = std::thread::scope(|scope| {
        let hashing = scope.spawn(|| stripes::sha256_of(&medium));
        (stripes::encode(&medium, &header, draft.file()), hashing.join())
    });
    header.sha256 = sha256.map_err(|_| invalid("hashing has failed"))?.at_path(image)?;
    header.write(draft.file(), &sums.at_path(parity)?).at_path(parity)?;
    draft.publish(true).at_path(parity)?;
    let restorable = u64::from(header.parity);
    let in_a_row = header.stripes() * (restorable - restorable % file::RUN);
    Ok(Protection {
        sectors: header.sectors(),
        restorable,
        restorable_in_a_row: restorable.max(in_a_row),
        bytes: header.file_len(),
    })
}

/// An image, held against its parity file. The image stays locked for as long as this lives.
pub struct Comparison {
    path: PathBuf,
    medium: Medium,
    /// What turns the image into the one that was protected, as far as that is known.
    overlay: Overlay,
    changed: Vec<u64>,
    /// Why the overlay does not give that image, if it does not.
    failure: Option<String>,
    looks_edited: bool,
    is_parity_whole: bool,
}

impl Comparison {
    /// Compares an image with a parity file. It fails if that seems to be another image's: one of
    /// another name, from which this one differs as only an edit or another disk would.
    pub fn new(
        options: &OpenOptions,
        image: impl AsRef<Path>,
        parity: impl AsRef<Path>,
    ) -> Result<Self> {
        let (image, parity) = (image.as_ref(), parity.as_ref());
        let file = File::open(parity).at_path(parity)?;
        let header = Header::read(&file).at_path(parity)?;
        let medium = options.medium(image)?;
        let mut overlay = Overlay { len: header.image_len, ..Overlay::default() };
        let decoded =
            stripes::decode(&medium.overlaid(&overlay, &[]), &header, &file).at_path(image)?;
        overlay.sectors = Arc::new(decoded.restored);
        let is_proved =
            stripes::sha256_of(&medium.overlaid(&overlay, &[])).at_path(image)? == header.sha256;
        let failure = (!is_proved).then(|| match decoded.shortfall {
            Some((lost, parity)) => format!(
                "{} have changed in a stripe whose parity can restore {parity}; the damage is beyond the parity, or the parity file is another image's",
                counted(lost, "sector")
            ),
            None => "what the parity gives has not the SHA-256 sum of the image that was protected".into(),
        });
        let looks_edited =
            !decoded.changed.is_empty() && naming::looks_edited(&medium, &decoded.changed);
        if looks_edited && name_of(image) != header.name {
            let why = format!(
                "it seems to be the parity file of another image, {}; if this is that image, give it that name again",
                escape(&header.name)
            );
            return Err(invalid(why)).at_path(parity);
        }
        Ok(Self {
            path: image.into(),
            medium,
            overlay,
            changed: decoded.changed,
            failure,
            looks_edited,
            is_parity_whole: decoded.is_file_whole,
        })
    }

    /// Whether the image is, byte for byte, the one that was protected.
    pub fn is_intact(&self) -> bool {
        self.changed.is_empty() && self.medium.len() == self.overlay.len && self.failure.is_none()
    }

    /// The sectors of the image's file that have changed, in order.
    pub fn changed_sectors(&self) -> &[u64] {
        &self.changed
    }

    /// Whether the changes look like an edit, which restoring would take back, and not like rot.
    pub fn looks_edited(&self) -> bool {
        self.looks_edited
    }

    /// Whether the parity file has no rot of its own.
    pub fn is_parity_whole(&self) -> bool {
        self.is_parity_whole
    }

    /// Fails unless the parity gives back an image that has the SHA-256 sum of the protected one.
    pub fn require_restorable(&self) -> Result<()> {
        self.failure.clone().map_or(Ok(()), |why| Err(ErrorKind::Damaged(why))).at_path(&self.path)
    }

    /// The changes as problems: one for each run of sectors, and one for each file that has any.
    /// The counts are those of the image that was protected.
    pub fn report(&self) -> Report {
        let runs: Vec<Range<u64>> = self
            .changed
            .chunk_by(|one, next| one + 1 == *next)
            .map(|run| run[0]..run[0] + run.len() as u64)
            .collect();
        let bytes: Vec<_> = runs.iter().map(|run| run.start * SECTOR..run.end * SECTOR).collect();
        let (mut problems, counts) = naming::files_hit(&self.medium, &self.overlay, &bytes);
        let (len, right) = (self.medium.len(), self.overlay.len);
        let words = runs.iter().map(|run| match run.end - run.start {
            1 => format!("sector {} has changed", run.start),
            _ => format!("sectors {} to {} have changed", run.start, run.end - 1),
        });
        let length = (len != right).then(|| format!("the image has {len} bytes, and had {right}"));
        problems.extend(
            length
                .into_iter()
                .chain(words)
                .map(|message| Problem::new(Code::ChangedSector, message)),
        );
        for problem in &mut problems {
            problem.hurts_file = problem.file.is_some();
            if self.failure.is_none() {
                problem.set_remedy(Verb::Mend, "it from the parity");
            }
        }
        Report { problems, counts, cautions: Vec::new(), warnings: Vec::new() }
    }

    /// Puts the exact bytes back, all or nothing. The image must have been opened for writing.
    /// `undo_file` is to hold the way back, for [`OpenOptions::undo`].
    pub fn restore(self, undo_file: Option<&Path>) -> Result<()> {
        self.require_restorable()?;
        self.medium.commit_overlay(&self.overlay, undo_file).at_path(&self.path)
    }

    /// Writes the image that was protected to a new file, and leaves this one alone.
    pub fn save_as(&self, path: impl AsRef<Path>) -> Result<()> {
        self.require_restorable()?;
        self.medium.overlaid(&self.overlay, &[]).save_as(path.as_ref()).at_path(path.as_ref())
    }
}

impl fmt::Debug for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Comparison")
            .field("path", &self.path)
            .field("changed", &self.changed.len())
            .finish_non_exhaustive()
    }
}
