//! Checking and repairing what an [`Editor`] holds.

use super::Editor;
use crate::base::Result;
use crate::check::{CheckOptions, Diagnosis, Policy, Subject, warnings};
use crate::format::FileType;
use crate::report::Report;
use crate::salvage::geometry;

impl Editor {
    /// Checks the filesystem, uncommitted changes included, and changes nothing.
    pub fn check(&self) -> Result<Report> {
        let diagnosis = Diagnosis::of(self.subject()?, CheckOptions::default());
        self.with_warnings(diagnosis.map_err(|error| self.labelled(error))?.into_report(), false)
    }

    /// Checks the filesystem and mends it. Like any change, the repairs reach the image with
    /// [`commit`](Self::commit); [`save_as`](Self::save_as) writes them to a copy instead.
    ///
    /// An EPFL image is only checked.
    pub fn repair(&mut self, policy: Policy<'_>, options: CheckOptions) -> Result<Report> {
        if self.volume().disk.has_savepoint() {
            return Err(crate::base::invalid("cannot repair inside a transaction"));
        }
        let is_thorough = !matches!(policy, Policy::Nothing);
        if is_thorough {
            self.require_right_reading()?;
        }
        let subject = Subject { may_be_repaired: is_thorough, ..self.subject()? };
        let mut diagnosis =
            Diagnosis::of(subject, options).map_err(|error| self.labelled(error))?;
        let policy = if self.dialect().is_writable() { policy } else { Policy::Nothing };
        let Some((repaired, volume)) = diagnosis.decide(policy) else {
            return self.with_warnings(diagnosis.into_report(), is_thorough);
        };
        geometry::require_others_untouched(&volume).map_err(|error| self.labelled(error))?;
        self.adopt(volume);
        // The counts and the verdict come from looking again, and not from our own word.
        let again = Diagnosis::of(self.subject()?, options)?;
        let mut problems = diagnosis.problems(repaired);
        if problems.iter().all(|problem| problem.repaired) {
            problems.extend(again.findings.problems(0));
        }
        self.with_warnings(Report { problems, ..again.into_report() }, true)
    }

    pub(crate) fn subject(&self) -> Result<Subject> {
        Ok(Subject {
            volume: self.settled_volume()?,
            is_dialect_assumed: self.is_dialect_assumed,
            new_directory: self.settings.blank_inode(self.volume.format, FileType::Directory),
            provenance: self.provenance.clone(),
            may_be_repaired: false,
        })
    }

    fn with_warnings(&self, report: Report, is_thorough: bool) -> Result<Report> {
        let warnings = warnings(&self.volume, is_thorough || !report.is_clean())?;
        Ok(Report { warnings, ..report })
    }
}
