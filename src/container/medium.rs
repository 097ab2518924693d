//! Opening what holds an image: a locked file or device, a pipe read to its end, a
//! reader, or plain memory. A change that was interrupted is dealt with before anything is read.

use std::fs::{self, File};
use std::io::{Read, Seek};
use std::ops::Range;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::access::Access;
use super::commit::journal::{HostJournal, Journal};
use super::commit::recovery::{Leftover, recover};
use super::commit::undo;
use super::commit::undo::Rewound;
use super::draft::Draft;
use super::framing::Likeness;
use super::lock::open_locked;
use super::other_users::{UserSearch, claim_device};
use super::packing::{MOST_NESTED, Packing};
use super::rights::Rights;
use super::spool::spool;
use super::storage::{HostFile, Memory, Seekable, Storage, read_chunks, write_sparsely};
use super::tape::{Piece, Tape};
use super::window::Window;
use crate::base::{Advice, Error, ErrorKind, Notice, Result};

/// Why a medium cannot be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ReadOnly {
    AsAsked,
    /// It has been unpacked, and this was its outermost wrapping.
    Packed(Packing),
    Stream,
    Reader,
    Tape,
    Swapped,
    NoBootBlock,
    /// The filesystem was found by a search, and nobody has said that it is the one to change.
    Unconfirmed,
}

impl From<ReadOnly> for Error {
    fn from(reason: ReadOnly) -> Self {
        let why = match reason {
            ReadOnly::AsAsked => "the image was not opened for writing",
            ReadOnly::Packed(Packing::Gzip) => {
                "the image is compressed with gzip; unpack it with gunzip first"
            }
            ReadOnly::Packed(packing) => {
                let why = format!("the image is wrapped by {}", packing.name());
                return Self::from(ErrorKind::ReadOnly(why)).advising(Advice::SavePlainCopy);
            }
            ReadOnly::Stream => "the image is a pipe or a character device",
            ReadOnly::Reader => "the image comes from a reader",
            ReadOnly::Tape => "the image is on a tape",
            ReadOnly::Swapped => "the image has its bytes swapped",
            ReadOnly::NoBootBlock => "the image lacks its boot block",
            ReadOnly::Unconfirmed => "the filesystem is not at the start, and no offset was given",
        };
        let error = Self::from(ErrorKind::ReadOnly(why.into()));
        match reason {
            ReadOnly::Tape | ReadOnly::Swapped | ReadOnly::NoBootBlock => {
                error.advising(Advice::SavePlainCopy)
            }
            _ => error,
        }
    }
}

/// How a medium's bytes come from the file that the user named.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Origin {
    /// The wrappings that have been taken off, from the outside in.
    pub packings: [Option<Packing>; MOST_NESTED],
    /// Whether a wrapping's checksum of the whole disk is wrong. The disk is read all the same.
    pub has_wrong_checksum: bool,
    pub is_tape: bool,
    pub is_swapped: bool,
    /// Where the medium starts in that file's data.
    pub start: i64,
}

impl Origin {
    pub fn is_packed(self) -> bool {
        self.packings[0].is_some()
    }
}

/// The host file of a medium, and how it was opened.
pub(super) struct Source {
    pub path: PathBuf,
    pub file: File,
    pub access: Access,
}

pub(crate) struct Medium {
    pub(super) source: Option<Source>,
    /// Those of the host file that the bytes come from, even through gzip or a tape.
    pub(super) rights: Option<Rights>,
    pub storage: Arc<dyn Storage>,
    pub origin: Origin,
    /// The stretches of a tape's data or of a floppy that its drive read with an error, in order.
    pub bad_records: Arc<[Range<u64>]>,
    /// Where a tape's data lies in its file.
    pieces: Arc<[Piece]>,
    /// Absent where no crash can be seen: in memory, and in a draft.
    pub(super) journal: Option<Box<dyn Journal>>,
    pub read_only: Option<ReadOnly>,
    pub is_device: bool,
    pub is_draft: bool,
    pub(super) syncs: bool,
    _user_search: Option<UserSearch>,
}

/// The data of a tape that lies in a stretch of its file.
fn data_stored_in(pieces: &[Piece], stored: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let Range { start, end } = stored;
    let first = pieces.partition_point(|it| it.stored_at + (it.data.end - it.data.start) <= start);
    pieces[first..].iter().take_while(move |it| it.stored_at < end).map(move |it| {
        let data = |at: u64| it.data.end.min(it.data.start + at.saturating_sub(it.stored_at));
        data(start)..data(end)
    })
}

impl Medium {
    fn plain(storage: Box<dyn Storage>) -> Self {
        Self {
            source: None,
            rights: None,
            storage: storage.into(),
            origin: Origin::default(),
            bad_records: Arc::default(),
            pieces: Arc::default(),
            journal: None,
            read_only: None,
            is_device: false,
            is_draft: false,
            syncs: true,
            _user_search: None,
        }
    }

    pub fn memory(bytes: Vec<u8>) -> Self {
        Self::plain(Box::new(Memory(bytes.into())))
    }

    pub fn reader(reader: impl Read + Seek + Send + 'static) -> Result<Self> {
        let storage = Box::new(Seekable::new(reader)?);
        Ok(Self { read_only: Some(ReadOnly::Reader), ..Self::plain(storage) })
    }

    pub fn stream(reader: impl Read) -> Result<Self> {
        Ok(Self { read_only: Some(ReadOnly::Stream), ..Self::plain(spool(reader)?) })
    }

    pub fn of_draft(draft: &Draft) -> Result<Self> {
        let storage = HostFile::new(draft.file().try_clone()?, false)?;
        Ok(Self { is_draft: true, ..Self::plain(Box::new(storage)) })
    }

    /// The same bytes. A disk writes a draft out as it goes, and otherwise only when it commits.
    pub fn shared(&self, is_draft: bool) -> Self {
        Self {
            storage: self.storage.clone(),
            is_draft,
            rights: self.rights.clone(),
            ..Self::memory(Vec::new())
        }
    }

    /// Opens a file just as it is, compressed or not.
    pub fn open(path: &Path, access: &Access) -> Result<Self> {
        let kind = fs::metadata(path)?.file_type();
        if kind.is_dir() {
            return Err(ErrorKind::NotV6("it is a directory".into()).into());
        }
        if !kind.is_file() && !kind.is_block_device() {
            return Self::stream(File::open(path)?);
        }
        let (file, _) = open_locked(path, access)?;
        let user_search = UserSearch::start(path, access);
        Ok(Self { _user_search: user_search, ..Self::of_locked(path, file, access)? })
    }

    /// `file` holds the lock, and is at `path` or about to be.
    pub(super) fn of_locked(path: &Path, file: File, access: &Access) -> Result<Self> {
        let metadata = file.metadata()?;
        let is_device = metadata.file_type().is_block_device();
        let stored =
            if is_device && access.write { claim_device(path)? } else { file.try_clone()? };
        let storage = HostFile::new(stored, access.sync)?;
        let journal = HostJournal::new(path, file.try_clone()?, metadata, access)?;
        let medium = Self::journalled(Box::new(storage), Box::new(journal), access)?;
        let rights = Some(Rights::of(&file)?);
        let source = Source { path: std::path::absolute(path)?, file, access: access.clone() };
        Ok(Self { is_device, source: Some(source), rights, ..medium })
    }

    /// Tells whoever opened the file.
    pub fn notify(&self, notice: Notice) {
        if let Some(source) = &self.source {
            source.access.notify(notice);
        }
    }

    pub fn journalled(
        mut storage: Box<dyn Storage>,
        journal: Box<dyn Journal>,
        access: &Access,
    ) -> Result<Self> {
        if access.write {
            while let Some(notice) = recover(&*storage, &*journal)? {
                access.notify(notice);
            }
        } else if let Some((path, file)) = journal.load()? {
            match Leftover::judge(file, &*storage)? {
                Leftover::Torn => {}
                Leftover::Stale => access.notify(Notice::StaleUndo(path)),
                Leftover::Applicable(undo) => {
                    access.notify(Notice::ShowingOldState(path));
                    storage = Box::new(Rewound { storage, undo });
                }
            }
        }
        let read_only = if access.write { None } else { Some(ReadOnly::AsAsked) };
        Ok(Self { journal: Some(journal), read_only, syncs: access.sync, ..Self::plain(storage) })
    }

    pub fn starts_as_undo_file(&self) -> Result<bool> {
        let mut magic = [0; undo::MAGIC.len()];
        self.read_at(0, &mut magic)?;
        Ok(&magic == undo::MAGIC)
    }

    pub fn likeness_to_tape(&self) -> Result<Likeness> {
        Tape::likeness(&*self.storage)
    }

    /// Reads this as a tape: its data, and what else it tells.
    pub fn unframed(&self) -> Result<(Self, Tape)> {
        let mut tape = Tape::read(&*self.storage)?;
        let data = Box::new(Memory(std::mem::take(&mut tape.data).into()));
        let origin = Origin { is_tape: true, ..self.origin };
        let pieces: Arc<[Piece]> = std::mem::take(&mut tape.pieces).into();
        // The file itself has bad records only where a comparison with its parity has marked some.
        // That is to name the files that have changed since, so the drive's old errors are left out.
        let bad_records = match &self.bad_records[..] {
            [] => std::mem::take(&mut tape.bad_records).into(),
            marked => marked.iter().flat_map(|it| data_stored_in(&pieces, it.clone())).collect(),
        };
        Ok((Self { bad_records, pieces, ..self.derived(data, origin, ReadOnly::Tape) }, tape))
    }

    /// Where these bytes of the file's data lie in the file itself, which differs on a tape.
    pub fn as_stored(&self, data: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let Range { start, end } = data;
        let first = self.pieces.partition_point(|it| it.data.end <= start);
        let pieces = self.pieces[first..].iter().take_while(move |it| it.data.start < end);
        let on_tape = pieces.filter(|it| !it.data.is_empty()).map(move |it| {
            let stored = |at: u64| it.stored_at + (at - it.data.start);
            stored(start.max(it.data.start))..stored(end.min(it.data.end))
        });
        on_tape.chain((!self.origin.is_tape).then_some(data))
    }

    /// A stretch of this medium as a plain image, perhaps with its bytes swapped back.
    pub fn window(&self, range: Range<i64>, swaps: bool) -> Self {
        let reason = if self.origin.is_tape {
            ReadOnly::Tape
        } else if swaps {
            ReadOnly::Swapped
        } else if range.start < 0 {
            ReadOnly::NoBootBlock
        } else {
            ReadOnly::Unconfirmed
        };
        let origin = Origin { is_swapped: swaps, start: range.start, ..self.origin };
        self.derived(Box::new(Window { whole: self.storage.clone(), range, swaps }), origin, reason)
    }

    pub(super) fn derived(
        &self,
        storage: Box<dyn Storage>,
        origin: Origin,
        reason: ReadOnly,
    ) -> Self {
        Self {
            origin,
            bad_records: self.bad_records.clone(),
            pieces: self.pieces.clone(),
            read_only: Some(reason),
            syncs: self.syncs,
            rights: self.rights.clone(),
            ..Self::plain(storage)
        }
    }

    pub fn len(&self) -> u64 {
        self.storage.len()
    }

    /// Reads the container as stored, whatever lies where in it.
    pub fn read_at(&self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        Ok(self.storage.read_at(offset, bytes)?)
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.len() as usize];
        self.read_at(0, &mut bytes)?;
        Ok(bytes)
    }

    /// Writes the whole container, as it reads, to a new file.
    pub fn save_as(&self, path: &Path) -> Result<()> {
        self.copy_beside(path)?.0.publish(false)
    }

    /// Starts a copy of the whole container beside `path`.
    pub fn copy_beside(&self, path: &Path) -> Result<(Draft, Self)> {
        self.copy_into(self.draft_beside(path)?)
    }

    /// Starts a file beside `path` that only those can read who can read this medium.
    pub fn draft_beside(&self, path: &Path) -> Result<Draft> {
        match &self.rights {
            Some(rights) => Draft::for_copy_of(rights, path, self.syncs),
            None => Draft::beside(path, self.syncs),
        }
    }

    pub(super) fn copy_into(&self, draft: Draft) -> Result<(Draft, Self)> {
        let copy = Self::of_draft(&draft)?;
        copy.storage.set_len(self.len())?;
        read_chunks(&*self.storage, 0..self.len(), |offset, bytes| {
            write_sparsely(offset, bytes, |at, bytes| copy.storage.write_at(at, bytes))
        })?;
        Ok((draft, copy))
    }
}
