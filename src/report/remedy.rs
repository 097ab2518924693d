//! What a repair does, as a verb and the words that follow it, so that it can be said in either
//! tense.

/// The verbs of the remedies.
#[derive(Clone, Copy)]
pub(crate) enum Verb {
    Clear,
    Correct,
    Empty,
    Give,
    Leave,
    List,
    Make,
    Mend,
    Move,
    Pack,
    Point,
    Put,
    Rebuild,
    Remove,
    Rename,
    Replay,
    Set,
    Write,
}

impl Verb {
    /// Its plain form, and its past tense.
    pub(super) fn forms(self) -> (&'static str, &'static str) {
        match self {
            Self::Clear => ("clear", "cleared"),
            Self::Correct => ("correct", "corrected"),
            Self::Empty => ("empty", "emptied"),
            Self::Give => ("give", "gave"),
            Self::Leave => ("leave", "left"),
            Self::List => ("list", "listed"),
            Self::Make => ("make", "made"),
            Self::Mend => ("mend", "mended"),
            Self::Move => ("move", "moved"),
            Self::Pack => ("pack", "packed"),
            Self::Point => ("point", "pointed"),
            Self::Put => ("put", "put"),
            Self::Rebuild => ("rebuild", "rebuilt"),
            Self::Remove => ("remove", "removed"),
            Self::Rename => ("rename", "renamed"),
            Self::Replay => ("replay", "replayed"),
            Self::Set => ("set", "set"),
            Self::Write => ("write", "wrote"),
        }
    }
}
