//! An image and its undo file on hardware that fails on demand.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};

use fastrand::Rng;

use crate::container::{Journal, Medium, Storage};
use crate::edit::Editor;
use crate::{OpenOptions, Result};

/// What is on the platters.
#[derive(Clone, PartialEq, Eq)]
pub struct Platters {
    pub image: Vec<u8>,
    pub undo: Option<Vec<u8>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// This operation fails, and later ones work.
    Once(usize),
    /// This and all later ones fail: the power is gone, or the drive.
    From(usize),
}

#[derive(Clone)]
enum Unsynced {
    Write(usize, Vec<u8>),
    SetLen(usize),
}

struct State {
    /// As running programs see it.
    cached: Platters,
    synced_image: Vec<u8>,
    unsynced: Vec<Unsynced>,
    /// An undo file that is neither surely there nor surely gone, and whether it was ever whole.
    unsettled_undo: Option<(Vec<u8>, bool)>,
    fault: Option<Fault>,
    operations: usize,
}

#[derive(Clone)]
pub struct FailingDisk(Arc<Mutex<State>>);

impl FailingDisk {
    pub fn new(platters: Platters, fault: Option<Fault>) -> Self {
        let synced_image = platters.image.clone();
        let state = State {
            cached: platters,
            synced_image,
            unsynced: Vec::new(),
            unsettled_undo: None,
            fault,
            operations: 0,
        };
        Self(Arc::new(Mutex::new(state)))
    }

    pub fn open(&self, write: bool) -> Result<Editor> {
        let options = OpenOptions::new().write(write).clone();
        let medium =
            Medium::journalled(Box::new(self.clone()), Box::new(self.clone()), &options.access)?;
        options.any_in(medium, String::new())?.into_editor()
    }

    /// How many writes, syncs and removals have been tried.
    pub fn operations(&self) -> usize {
        self.state().operations
    }

    pub fn cached(&self) -> Platters {
        self.state().cached.clone()
    }

    /// What a loss of power leaves: unsynced writes dropped, reordered or torn at any byte.
    pub fn lose_power(&self, rng: &mut Rng) -> Platters {
        let state = self.state();
        let (mut image, mut unsynced) = (state.synced_image.clone(), state.unsynced.clone());
        rng.shuffle(&mut unsynced);
        for change in unsynced {
            match change {
                _ if rng.usize(..3) == 0 => {}
                Unsynced::SetLen(len) => image.resize(len, 0),
                Unsynced::Write(offset, bytes) => {
                    let cuts = [rng.usize(..=bytes.len()), rng.usize(..=bytes.len())];
                    let part = if rng.bool() {
                        0..bytes.len()
                    } else {
                        cuts[0].min(cuts[1])..cuts[0].max(cuts[1])
                    };
                    image.resize(image.len().max(offset + part.end), 0);
                    image[offset + part.start..offset + part.end].copy_from_slice(&bytes[part]);
                }
            }
        }
        let undo = match state.unsettled_undo.clone() {
            None => state.cached.undo.clone(),
            Some(_) if rng.usize(..3) == 0 => None,
            Some((file, was_whole)) if was_whole || rng.bool() => Some(file),
            Some((mut file, _)) => {
                let at = rng.usize(..file.len());
                if rng.bool() {
                    file.truncate(at)
                } else {
                    file[at..].iter_mut().take(512).for_each(|it| *it = 0)
                }
                Some(file)
            }
        };
        Platters { image, undo }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }
}

impl State {
    fn operate(&mut self) -> io::Result<()> {
        self.operations += 1;
        match self.fault {
            Some(Fault::Once(at)) if at + 1 == self.operations => {
                Err(io::ErrorKind::StorageFull.into())
            }
            Some(Fault::From(at)) if at < self.operations => {
                Err(io::Error::other("the drive is gone"))
            }
            _ => Ok(()),
        }
    }

    fn is_dead(&self) -> bool {
        matches!(self.fault, Some(Fault::From(at)) if at < self.operations)
    }
}

impl Storage for FailingDisk {
    fn len(&self) -> u64 {
        self.state().cached.image.len() as u64
    }

    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        let state = self.state();
        let held = state.cached.image.get(offset as usize..).unwrap_or_default();
        let len = held.len().min(bytes.len());
        bytes.fill(0);
        bytes[..len].copy_from_slice(&held[..len]);
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut state = self.state();
        let (was_dead, outcome) = (state.is_dead(), state.operate());
        // The write that fails gets half way.
        let done =
            &bytes[..if was_dead { 0 } else { bytes.len() / if outcome.is_ok() { 1 } else { 2 } }];
        state.cached.image[offset as usize..][..done.len()].copy_from_slice(done);
        state
            .unsynced
            .extend((!done.is_empty()).then(|| Unsynced::Write(offset as usize, done.into())));
        outcome
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        let mut state = self.state();
        state.operate()?;
        state.cached.image.resize(len as usize, 0);
        state.unsynced.push(Unsynced::SetLen(len as usize));
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let mut state = self.state();
        state.operate()?;
        state.synced_image = state.cached.image.clone();
        state.unsynced.clear();
        Ok(())
    }
}

impl Journal for FailingDisk {
    fn path(&self) -> PathBuf {
        "undo".into()
    }

    fn save(&self, write: &dyn Fn(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
        let mut file = Vec::new();
        write(&mut file)?;
        let mut state = self.state();
        state.operate()?;
        (state.cached.undo, state.unsettled_undo) = (Some(file.clone()), Some((file, false)));
        state.operate()?;
        state.unsettled_undo = None;
        Ok(())
    }

    fn load(&self) -> Result<Option<(PathBuf, Vec<u8>)>> {
        Ok(self.cached().undo.map(|file| (self.path(), file)))
    }

    fn discard(&self, _: &Path) -> io::Result<()> {
        let mut state = self.state();
        state.operate()?;
        let was_whole = state.unsettled_undo.is_none();
        state.unsettled_undo = state.cached.undo.take().map(|file| (file, was_whole));
        state.operate()?;
        state.unsettled_undo = None;
        Ok(())
    }

    fn set_aside(&self, _: &Path) -> io::Result<PathBuf> {
        panic!("our own undo file was taken for another image's");
    }
}
