//! Changing a large image in a copy beside it, so that the changes need not fit in memory.

use std::sync::Arc;

use super::{Disk, Sector};
use crate::base::limits::MAX_UNDO;
use crate::base::{BLOCK_SIZE, ErrorKind, Result};
use crate::container::{Medium, Replacement};

/// A copy on which a disk works, and the image whose place that is to take.
pub(crate) struct WorkingCopy {
    replacement: Replacement,
    image: Arc<Medium>,
}

impl Disk {
    /// Runs `work` with a disk like this one that writes into a new copy as it goes. Gives `None` if
    /// no copy can be made. `earlier` is the copy that this disk is on, if it is on one.
    ///
    /// `work` returns the disk, which from then on gathers its changes as any other does.
    pub fn on_a_copy(
        &self,
        earlier: Option<&WorkingCopy>,
        work: impl FnOnce(Self) -> Result<Self>,
    ) -> Result<Option<(Self, WorkingCopy)>> {
        let image = earlier.map_or(&self.medium, |it| &it.image).clone();
        let Some(replacement) = Replacement::prepare(&image, &self.medium) else { return Ok(None) };
        let mut disk =
            work(Self { medium: replacement.medium.shared(true).into(), ..self.clone() })?;
        disk.flush_draft()?;
        disk.medium = disk.medium.shared(false).into();
        Ok(Some((disk, WorkingCopy { replacement, image })))
    }

    /// Renames the copy, with all changes, over the image. If that cannot be done, or the commit
    /// `must_be_in_place`, the disk goes back to the image, and has as changes all that differs.
    /// Returns whether it has renamed.
    pub fn leave_copy(&mut self, copy: WorkingCopy, must_be_in_place: bool) -> Result<bool> {
        let WorkingCopy { replacement, image } = copy;
        self.flush_draft()?;
        if !must_be_in_place && let Some((medium, outcome)) = replacement.publish(&image) {
            self.medium = medium.into();
            return outcome.map(|()| true);
        }
        let copy = std::mem::replace(&mut self.medium, image);
        self.change_to(&copy).map(|()| false)
    }

    fn change_to(&mut self, copy: &Medium) -> Result<()> {
        const AT_ONCE: usize = 128 * BLOCK_SIZE;
        let start = self.placement.start();
        let (mut old, mut new) = (vec![0; AT_ONCE], vec![0; AT_ONCE]);
        for at in (start..copy.len()).step_by(AT_ONCE) {
            self.medium.read_at(at, &mut old)?;
            copy.read_at(at, &mut new)?;
            let pairs = old.as_chunks::<BLOCK_SIZE>().0.iter().zip(new.as_chunks().0);
            for (sector, (_, new)) in
                ((at - start) / BLOCK_SIZE as u64..).zip(pairs).filter(|(_, it)| it.0 != it.1)
            {
                self.changes.set(Sector(sector), new);
            }
            if self.changed_bytes() as u64 > MAX_UNDO {
                return Err(ErrorKind::LimitExceeded(
                    "the change is too large for one undo file".into(),
                )
                .into());
            }
        }
        Ok(())
    }
}
