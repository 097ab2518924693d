//! Problems as the passes note them, before it is known what their paths are and whether they
//! will be repaired.

use std::collections::{BTreeMap, HashMap};

use super::{Code, Confidence, Problem, Verb};
use crate::base::limits::MAX_PATH;
use crate::base::{BlockNo, FileNo, InodeNo, NumberSet, counted};
use crate::format::Name;

/// The bytes of path that one report may hold. Problems past that go without.
const PATH_BUDGET: usize = 32 << 20;
/// Each name in a path counts as this many bytes more, for the time that it takes to look it up.
const LOOKUP_COST: usize = 16;

/// A name in a directory.
pub(crate) type Place = (InodeNo, Name);

/// The same, in a width that serves every format.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct WidePlace(pub FileNo, pub Box<[u8]>);

impl From<Place> for WidePlace {
    fn from((directory, name): Place) -> Self {
        Self(directory.into(), name.as_bytes().into())
    }
}

#[derive(Clone)]
pub(crate) struct Finding {
    problem: Problem,
    /// Without one, the path is the inode's.
    place: Option<WidePlace>,
}

impl Code {
    /// A finding of this kind: what is wrong, and what the repair did about it.
    pub(crate) fn finding(
        self,
        message: impl Into<String>,
        (verb, rest): (Verb, impl AsRef<str>),
    ) -> Finding {
        let mut problem = Problem::new(self, message.into());
        problem.set_remedy(verb, rest.as_ref());
        Finding { problem, place: None }
    }

    /// A finding that `what` was not read, or is disputed, as this code says.
    pub(crate) fn misread(self, what: String) -> Finding {
        let fault =
            if self == Self::UnreadSector { "was not read" } else { "differs between the reads" };
        self.finding(format!("{what} {fault}"), (Verb::Leave, "what the copy holds there"))
    }

    /// A finding in a format that has no repair.
    pub(crate) fn unmended(self, message: impl Into<String>) -> Finding {
        Finding { problem: Problem::new(self, message.into()), place: None }
    }
}

impl Finding {
    pub fn inode(mut self, inode: impl Into<FileNo>) -> Self {
        let file = inode.into();
        self.problem.inode = file.narrow().ok();
        self.problem.file = Some(file);
        self
    }

    pub fn block(mut self, block: BlockNo) -> Self {
        self.problem.block = Some(block);
        self
    }

    pub fn place(self, place: impl Into<WidePlace>) -> Self {
        Self { place: Some(place.into()), ..self }
    }

    /// Whatever is usual for its code, the file is hurt and the repair gives something up.
    pub fn losing_data(mut self) -> Self {
        self.problem.is_safe = false;
        self.problem.hurts_file = true;
        self
    }

    /// The file may be another's than its name says. After a crash no repair could tell whose, but
    /// otherwise this one would hide what is left to tell it.
    pub fn mistaking_a_file(mut self, is_after_crash: bool) -> Self {
        self.problem.is_safe &= is_after_crash;
        self.problem.hurts_file = true;
        self
    }

    /// It is a restoration. Its file counts as hurt until it has been made, and is certain.
    pub fn sure(mut self, confidence: Confidence) -> Self {
        self.problem.confidence = Some(confidence);
        self.problem.hurts_file = self.problem.inode.is_some();
        self
    }

    /// Withdraws the remedy unless there was room for it.
    pub fn if_room(mut self, had_room: bool) -> Self {
        if !had_room {
            self.problem.remedy = None;
        }
        self
    }
}

/// The findings of one code in one stage.
#[derive(Clone, Default)]
struct Tally {
    count: usize,
    some_lack_a_remedy: bool,
    some_are_unsafe: bool,
}

impl Tally {
    /// How many were only counted.
    fn unnoted(&self) -> usize {
        self.count.saturating_sub(Findings::NOTED_PER_CODE)
    }
}

#[derive(Clone)]
pub(crate) struct Findings {
    /// Where paths start.
    root: FileNo,
    noted: Vec<Finding>,
    /// For the stage under way.
    tally: BTreeMap<Code, Tally>,
    /// A name for each inode that has one.
    names: HashMap<FileNo, WidePlace>,
    /// Names that repairs have given, and how many findings there were by then.
    new_names: HashMap<FileNo, (WidePlace, usize)>,
    /// The inodes that some finding calls hurt.
    hurt: NumberSet,
    /// Whether unclaimed blocks hold data.
    has_precious_blocks: bool,
    /// Whether a crash explains the problems. Such blocks are then those of removed files.
    pub is_after_crash: bool,
}

impl Findings {
    /// Further problems of one code in one stage are only counted.
    pub const NOTED_PER_CODE: usize = 10_000;

    pub fn new(root: impl Into<FileNo>) -> Self {
        Self {
            root: root.into(),
            noted: Vec::new(),
            tally: BTreeMap::new(),
            names: HashMap::new(),
            new_names: HashMap::new(),
            hurt: NumberSet::default(),
            has_precious_blocks: false,
            is_after_crash: false,
        }
    }

    /// Grows with every finding, noted or only counted, so a pass can tell whether it found any.
    pub fn total(&self) -> usize {
        self.noted.len() + self.tally.values().map(Tally::unnoted).sum::<usize>()
    }

    pub fn add(&mut self, mut finding: Finding) {
        if self.has_precious_blocks && finding.problem.code.is_sign_of_lost_blocks() {
            finding = finding.losing_data();
        }
        if let Some(inode) = finding.problem.inode.filter(|_| finding.problem.hurts_file) {
            self.hurt.insert(inode);
        }
        let tally = self.tally.entry(finding.problem.code).or_default();
        tally.count += 1;
        tally.some_lack_a_remedy |= finding.problem.remedy.is_none();
        tally.some_are_unsafe |= !finding.problem.is_safe;
        if tally.count <= Findings::NOTED_PER_CODE {
            self.noted.push(finding);
        }
    }

    pub fn has_named_as_hurt(&self, inode: InodeNo) -> bool {
        self.hurt.contains(inode)
    }

    /// Unclaimed blocks hold data, so each sign of lost blocks, earlier or later, is believed.
    pub fn note_precious_blocks(&mut self) {
        if self.is_after_crash {
            return;
        }
        self.has_precious_blocks = true;
        for finding in &mut self.noted {
            if finding.problem.code.is_sign_of_lost_blocks() {
                *finding = finding.clone().losing_data();
            }
        }
    }

    /// The repairs of the findings from `first` on overwrite `blocks` precious blocks, for lack of
    /// any other.
    pub fn note_overwriting(&mut self, first: usize, blocks: u32) {
        let stage = &mut self.noted[first..];
        for finding in stage.iter_mut() {
            finding.problem.is_safe = false;
        }
        if let Some(Problem { remedy: Some(remedy), plan, .. }) =
            stage.last_mut().map(|it| &mut it.problem)
        {
            let cost = format!(", at the cost of {} with data", counted(blocks, "unclaimed block"));
            *remedy += &cost;
            *plan += &cost;
        }
    }

    /// Notes a name that an inode has, unless it has one already or a repair has given it this.
    pub fn name(&mut self, inode: impl Into<FileNo>, place: impl Into<WidePlace>) {
        let (inode, place) = (inode.into(), place.into());
        if self.new_names.get(&inode).is_none_or(|(new, _)| *new != place) {
            self.names.entry(inode).or_insert(place);
        }
    }

    /// The repair of the finding just added gives an inode this name.
    pub fn rename(&mut self, inode: InodeNo, place: Place) {
        self.new_names.insert(inode.into(), (place.into(), self.noted.len()));
    }

    /// Sums up the findings that were only counted. Returns how many problems there are so far.
    pub fn close_stage(&mut self) -> usize {
        for (code, tally) in std::mem::take(&mut self.tally) {
            let more = tally.unnoted();
            if more > 0 {
                let message = format!("{} of this kind", counted(more, "more problem"));
                let mut rest = code
                    .finding(message, (Verb::Mend, "them alike"))
                    .if_room(!tally.some_lack_a_remedy);
                rest.problem.count = more;
                rest.problem.is_safe = !tally.some_are_unsafe;
                self.noted.push(rest);
            }
        }
        self.noted.len()
    }

    /// All problems, when the first `repaired` have been mended as far as there was room.
    pub fn problems(&self, repaired: usize) -> Vec<Problem> {
        self.resolve(&self.noted, repaired, |index| index < repaired)
    }

    /// Notes that a file has these `blocks`, which have not been read as they were written.
    pub fn add_misread(&mut self, code: Code, file: impl Into<FileNo>, blocks: &[BlockNo]) {
        let Some(&first) = blocks.first() else { return };
        let more = match blocks.len() - 1 {
            0 => String::new(),
            more => format!(" (and {})", counted(more, "more block")),
        };
        self.add(code.misread(format!("block {first}{more}")).inode(file).block(first));
    }

    /// The same for findings that follow from the others, and share their fate.
    pub fn consequences(&self, findings: &[Finding], repaired: usize) -> Vec<Problem> {
        self.resolve(findings, repaired, |_| repaired > 0)
    }

    /// The path of a name once all has been mended.
    pub fn path_at(&self, (directory, name): Place) -> Option<Vec<u8>> {
        self.path(directory.into(), Some(name.as_bytes()), usize::MAX, &mut { PATH_BUDGET })
    }

    fn resolve(
        &self,
        findings: &[Finding],
        repaired: usize,
        is_done: impl Fn(usize) -> bool,
    ) -> Vec<Problem> {
        let mut budget = PATH_BUDGET;
        let resolve = |(index, finding): (usize, &Finding)| {
            let mut problem = finding.problem.clone();
            problem.repaired = is_done(index) && problem.remedy.is_some();
            problem.hurts_file &=
                !(problem.repaired && problem.confidence == Some(Confidence::Certain));
            problem.path = match (&finding.place, problem.file) {
                (Some(WidePlace(directory, name)), _) => {
                    self.path(*directory, Some(name), repaired, &mut budget)
                }
                (None, inode) => inode.and_then(|it| self.path(it, None, repaired, &mut budget)),
            };
            problem
        };
        findings.iter().enumerate().map(resolve).collect()
    }

    /// Where an inode is once the first `repaired` problems have been mended.
    fn place_of(&self, inode: FileNo, repaired: usize) -> Option<&WidePlace> {
        match self.new_names.get(&inode) {
            Some((place, found)) if repaired > 0 && *found <= repaired => Some(place),
            _ => self.names.get(&inode),
        }
    }

    /// The path of `inode`, or of the name `last` in it, if its names lead up to the root.
    fn path(
        &self,
        mut inode: FileNo,
        last: Option<&[u8]>,
        repaired: usize,
        budget: &mut usize,
    ) -> Option<Vec<u8>> {
        let mut parts = Vec::from_iter(last);
        while inode != self.root {
            let WidePlace(parent, name) = self.place_of(inode, repaired)?;
            *budget = budget.checked_sub(LOOKUP_COST + name.len())?;
            // A ring of directories ends here too.
            if parts.len() > MAX_PATH / 2 {
                return None;
            }
            parts.push(name);
            inode = *parent;
        }
        parts.reverse();
        Some([b"/", &parts.join(&b'/')[..]].concat())
    }
}
