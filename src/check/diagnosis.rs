//! One run of all the passes over a private copy, and the stages at which a repair can stop.

use super::{CheckOptions, Policy, blocks, crash, displaced, hurt, names, unread};
use crate::base::{Caution, Result};
use crate::disk::Provenance;
use crate::engine::Volume;
use crate::format::Inode;
use crate::report::{Code, Counts, Finding, Findings, Problem, Report, Verb};
use crate::salvage;
use crate::salvage::{disorder, geometry, rescue, restore};

/// What is to be checked.
#[derive(Clone)]
pub(crate) struct Subject {
    /// A copy, which the passes may change freely.
    pub volume: Volume,
    /// Whether neither its files nor the user have told its dialect.
    pub is_dialect_assumed: bool,
    /// What a directory starts as, if a repair has to make one.
    pub new_directory: Inode,
    pub provenance: Provenance,
    /// Whether the mended volume may be kept, and not only reported on.
    pub may_be_repaired: bool,
}

impl Subject {
    fn no_findings(&self) -> Findings {
        Findings::new(self.volume.format.root)
    }

    /// A measure of damage, by which two versions of a disk can be compared: its problems, and the
    /// blocks that are unaccounted for. Nothing is restored, as that would blur the difference.
    pub fn damage(self) -> Result<usize> {
        let (blocks, findings) = (self.volume.geometry.data().len(), self.no_findings());
        let found = Diagnosis::by_passes(self, findings, CheckOptions::default())?;
        let problems: usize = found.problems(0).iter().map(|it| it.count).sum();
        let accounted = found.counts.used_blocks + found.counts.free_blocks;
        Ok(problems + blocks.abs_diff(accounted as usize))
    }
}

/// A stage that found problems, and the volume with them mended.
struct Stage {
    /// How many findings there were at its end.
    found: usize,
    /// Absent if it could not be done at all, which rules out the later stages too.
    mended: Option<Volume>,
}

/// What one run of all the passes has found.
pub(crate) struct Diagnosis {
    pub findings: Findings,
    stages: Vec<Stage>,
    /// What the passes find without the restorations, and no longer find with them.
    symptoms: Vec<Problem>,
    /// The paths that may be hurt, and that no problem names.
    further_paths: Vec<Finding>,
    /// The volume with all its problems mended.
    mended: Volume,
    counts: Counts,
    /// Those of the volume with all its problems mended.
    cautions: Vec<Caution>,
    /// How many precious blocks the stages so far have left intact.
    precious: u32,
    /// Whether each stage writes the free chain, which on a large disk takes much memory.
    stores_free_space: bool,
}

impl Diagnosis {
    pub fn of(subject: Subject, options: CheckOptions) -> Result<Self> {
        let as_found = subject.volume.clone();
        let mut it = Self::in_best_dialect(subject, options)?;
        let problems = it.problems(usize::MAX);
        if problems.iter().any(|problem| problem.code.is_damage()) {
            it.further_paths = hurt::further_paths(&as_found, &it.mended, &it.findings, &problems)?;
        }
        Ok(it)
    }

    /// Damage may hide the one file that would show the dialect. The disk is then diagnosed in the
    /// other one too, and that is taken if it explains more, and the mended file then shows it.
    fn in_best_dialect(subject: Subject, options: CheckOptions) -> Result<Self> {
        let ours = Self::in_its_dialect(subject.clone(), options)?;
        if ours.findings.total() == 0 || !subject.is_dialect_assumed {
            return Ok(ours);
        }
        let Some(format) = subject.volume.possible_twin()? else { return Ok(ours) };
        let twin = Subject { volume: Volume { format, ..subject.volume.clone() }, ..subject };
        let theirs = Self::in_its_dialect(twin, options)?;
        let mended = theirs.stages.first().and_then(|stage| stage.mended.as_ref());
        let is_better = theirs.unexplained() < ours.unexplained()
            && mended.map_or(Ok(false), |it| it.shows_single_eighth_pointers(&subject.volume))?;
        Ok(if is_better { theirs } else { ours })
    }

    /// The problems that no restoration has cured.
    fn unexplained(&self) -> usize {
        let problems = self.findings.problems(0);
        problems.iter().filter(|it| it.confidence.is_none()).map(|it| it.count).sum()
    }

    /// A disk that has problems is diagnosed again once all that can be restored has been. A clean
    /// one pays nothing for that.
    fn in_its_dialect(mut subject: Subject, options: CheckOptions) -> Result<Self> {
        let mut findings = subject.no_findings();
        if subject.volume.has_guessed_superblock {
            findings.add(rescue::finding(subject.volume.geometry));
        }
        let as_found = Self::by_passes(subject.clone(), findings.clone(), options)?;
        if as_found.findings.total() == 0 {
            return Ok(as_found);
        }
        if !salvage::knows(&subject.volume) {
            displaced::require_order(&subject.volume)?;
            return Ok(as_found.as_crash(&subject, options)?.unwrap_or(as_found));
        }
        disorder::require_order(&subject.volume)?;
        let crashed = as_found.as_crash(&subject, options)?;
        let outcome = restore::run(&mut subject.volume, subject.new_directory, &mut findings)?;
        let symptoms = match outcome {
            restore::Outcome::Nothing => return Ok(crashed.unwrap_or(as_found)),
            restore::Outcome::Restored => as_found.findings.problems(0),
            restore::Outcome::Realigned => Vec::new(),
        };
        let counts = as_found.counts;
        drop(as_found);
        let mut restored = Self { counts, ..Self::by_passes(subject, findings, options)? };
        let problems = restored.findings.problems(0);
        // One wrong number may land where it looks like a crash. Putting it right then leaves no
        // problem at all, which after a crash it would.
        let is_slip = |it: &Problem| matches!(it.code, Code::RestoredPointer | Code::RestoredEntry);
        if let Some(crashed) = crashed.filter(|_| !problems.iter().all(is_slip)) {
            return Ok(crashed);
        }
        restored.symptoms = hurt::symptoms(symptoms, &problems, &restored.mended)?;
        Ok(restored)
    }

    /// The diagnosis as it is if a crash caused all these problems, provided that one seems to have.
    fn as_crash(&self, subject: &Subject, options: CheckOptions) -> Result<Option<Self>> {
        if subject.volume.has_guessed_superblock
            || !crash::has_left_its_mark(&subject.volume, &self.problems(0))?
        {
            return Ok(None);
        }
        let mut findings = subject.no_findings();
        findings.is_after_crash = true;
        let crashed = Self::by_passes(subject.clone(), findings, options)?;
        let is_explained = |it: &Problem| crash::can_cause(it) || !it.code.is_damage();
        Ok(crashed.problems(0).iter().all(is_explained).then_some(crashed))
    }

    /// With nothing repaired.
    pub fn into_report(self) -> Report {
        let problems = self.problems(0);
        let cautions = if problems.is_empty() { self.cautions } else { Vec::new() };
        Report { problems, counts: self.counts, cautions, warnings: Vec::new() }
    }

    /// All problems, when the first `repaired` findings have been mended.
    pub fn problems(&self, repaired: usize) -> Vec<Problem> {
        let mut problems = self.findings.problems(repaired);
        for mut symptom in self.symptoms.iter().cloned() {
            symptom.repaired = repaired > 0;
            problems.push(symptom);
        }
        problems.extend(self.findings.consequences(&self.further_paths, repaired));
        problems
    }

    fn by_passes(
        Subject { mut volume, new_directory, provenance, may_be_repaired, .. }: Subject,
        mut findings: Findings,
        options: CheckOptions,
    ) -> Result<Self> {
        geometry::note_corrections(&mut volume, &mut findings)?;
        if let Some(log) = volume.log.as_mut()
            && std::mem::take(&mut log.is_pending)
        {
            let committed = log.records.iter().filter(|record| record.is_committed).count();
            let what = format!(
                "the log is pending, with {} to replay",
                crate::base::counted(committed, "record")
            );
            findings.add(Code::PendingLog.finding(what, (Verb::Replay, "it")));
        }
        unread::check(&volume, &provenance, &mut findings)?;
        let blocks = blocks::check(&mut volume, &mut findings)?;
        let mut diagnosis = Self {
            findings,
            stages: Vec::new(),
            symptoms: Vec::new(),
            further_paths: Vec::new(),
            mended: volume.clone(),
            counts: blocks.counts,
            cautions: Vec::new(),
            precious: blocks.precious,
            stores_free_space: volume.format.is_written
                && (may_be_repaired || volume.format.is_like_v6()),
        };
        diagnosis.end_stage(&mut volume, blocks.had_room)?;

        let (names, had_room) =
            names::check(&mut volume, blocks.old_root, new_directory, &mut diagnosis.findings)?;
        diagnosis.end_stage(&mut volume, had_room)?;
        names.check_link_counts(&mut volume, &mut diagnosis.findings)?;
        diagnosis.end_stage(&mut volume, true)?;
        diagnosis.cautions = names.cautions(&volume)?;
        if had_room && diagnosis.findings.total() > 0 {
            names::check_quirks(&mut volume, &mut diagnosis.findings)?;
            diagnosis.end_stage(&mut volume, true)?;
        }
        if options.times {
            names::check_times(&mut volume, &mut diagnosis.findings)?;
            diagnosis.end_stage(&mut volume, true)?;
        }
        Ok(Self { mended: volume, ..diagnosis })
    }

    /// Keeps the volume as it now is, if the stage has found anything.
    fn end_stage(&mut self, volume: &mut Volume, had_room: bool) -> Result<()> {
        let found = self.findings.close_stage();
        let first = self.stages.last().map_or(0, |stage| stage.found);
        if found > first {
            if self.stores_free_space {
                volume.store_free_space()?;
            }
            let intact = volume.free_space()?.precious_count();
            if intact < self.precious {
                self.findings.note_overwriting(first, self.precious - intact);
                self.precious = intact;
            }
            self.stages.push(Stage { found, mended: had_room.then(|| volume.clone()) });
        }
        Ok(())
    }

    /// Goes through the stages until the policy refuses one. Returns how many problems the accepted
    /// ones cover, and the volume after the last of them, unless they mend nothing.
    pub fn decide(&mut self, mut policy: Policy<'_>) -> Option<(usize, Volume)> {
        let problems = self.findings.problems(0);
        let mut accepted = None;
        let mut from = 0;
        for Stage { found, mended } in self.stages.drain(..) {
            let Some(mended) = mended else { break };
            let is_accepted = match &mut policy {
                Policy::Nothing => false,
                Policy::Safe => problems.iter().all(|problem| problem.is_safe),
                Policy::All => true,
                Policy::Ask(ask) => ask(&problems[from..found]),
            };
            if !is_accepted {
                break;
            }
            accepted = Some((found, mended));
            from = found;
        }
        accepted.filter(|(found, _)| problems[..*found].iter().any(|it| it.remedy.is_some()))
    }
}
