//! A FAT filesystem as the tools read it.

use std::sync::{Arc, PoisonError};

use super::layout::ENTRY_SIZE;
use super::{Chain, Ending, Entry, Fat, ROOT};
use crate::base::{Block, BlockNo, ErrorKind, FileNo, Result, invalid};
use crate::container::IN_BAD_RECORD;
use crate::files::{Budget, Extents, NameVisitor, ReadFs, Stat, sealed};

impl Fat {
    /// Fails unless all the clusters that a file needs have been followed, and can be read.
    fn verdict(&self, entry: &Entry, chain: &Chain) -> Result<()> {
        let damaged = |why: String| Err(ErrorKind::Damaged(why).into());
        let (found, wanted) = (chain.clusters.len() as u32, self.clusters_for(entry));
        match chain.ending {
            Ending::Broken(cluster, why) if found < wanted => {
                return damaged(format!("its chain leads to cluster {cluster}, which {why}"));
            }
            _ if found < wanted && !entry.is_directory() => {
                return damaged(format!("its chain ends after {found} of its {wanted} clusters"));
            }
            _ if found == 0 && entry.is_directory() && !self.is_fixed_root(entry) => {
                return damaged("it has no cluster".into());
            }
            _ if self.is_fixed_root(entry) && self.layout.root.end > self.held() => {
                return damaged("it is past the end of the image".into());
            }
            _ => {}
        }
        let start = self.disk.placement().start();
        for (cluster, bytes) in self.needed_of(entry, chain) {
            if bytes.end > self.held() {
                return damaged(format!("cluster {cluster} is past the end of the image"));
            } else if !entry.is_directory() && self.is_shared(cluster) {
                return damaged(format!("cluster {cluster} is another file's too"));
            } else if self
                .disk
                .medium()
                .is_in_bad_record(start + bytes.start, bytes.end - bytes.start)
            {
                return damaged(format!("cluster {cluster} {IN_BAD_RECORD}"));
            }
        }
        Ok(())
    }

    fn file_entry(&self, file: FileNo) -> Result<Entry> {
        Some(self.entry(file)?)
            .filter(|it| !it.is_directory())
            .ok_or(ErrorKind::IsADirectory.into())
    }

    /// Visits the entries of a directory but for `.` and `..`, each with its name.
    fn visit_entries(
        &self,
        directory: FileNo,
        budget: &mut Budget,
        mut visit: impl FnMut(&str, &Entry) -> Result<()>,
    ) -> Result<()> {
        let entry = Some(self.entry(directory)?)
            .filter(Entry::is_directory)
            .ok_or(ErrorKind::NotADirectory)?;
        let chain = self.chain_of(&entry, budget);
        let files = self.read_directory(&entry, &chain.clusters)?.files;
        files.iter().filter(|(_, it)| it.dots() == 0).try_for_each(|(name, it)| visit(name, it))?;
        self.verdict(&entry, &chain)?;
        // A cluster of zeros reads as an empty directory, so only the dots show the loss.
        if directory != ROOT && files.iter().all(|(_, it)| it.dots() == 0) {
            return Err(ErrorKind::Damaged(
                "has neither . nor .., so other names may be lost too".into(),
            )
            .into());
        }
        Ok(())
    }

    fn cached_chain(&self, entry: &Entry) -> Arc<Chain> {
        let mut last = self.last_chain.lock().unwrap_or_else(PoisonError::into_inner);
        last.take_if(|(file, _)| *file != entry.number);
        let follow = || {
            self.chain(entry.first_cluster(self.layout.width), self.clusters_for(entry), |_| Ok(()))
        };
        last.get_or_insert_with(|| (entry.number, Arc::new(follow()))).1.clone()
    }
}

impl sealed::Open for Fat {
    fn ignores_case(&self) -> bool {
        true
    }

    fn has_dots(&self) -> bool {
        false
    }

    fn is_inode_in_bad_record(&self, file: FileNo) -> bool {
        file != ROOT
            && self.disk.is_in_bad_record(BlockNo((u64::from(file.0) * ENTRY_SIZE / 512) as u32))
    }
}

impl ReadFs for Fat {
    fn root(&self) -> FileNo {
        ROOT
    }

    fn stat(&self, file: FileNo) -> Result<Stat> {
        Ok(self.entry(file)?.stat())
    }

    /// A name matches without regard to case, and so does the short name behind a long one.
    fn lookup(&self, directory: FileNo, name: &[u8]) -> Result<FileNo> {
        let wanted = String::from_utf8_lossy(name).to_uppercase();
        let (mut exact, mut alike) = (None, None);
        let outcome = self.visit_entries(directory, &mut Budget::default(), |own, entry| {
            exact = exact.or((own.as_bytes() == name).then_some(entry.number));
            let is_alike =
                || own.to_uppercase() == wanted || entry.short_name().to_uppercase() == wanted;
            alike = alike.or_else(|| is_alike().then_some(entry.number));
            Ok(())
        });
        exact.or(alike).map_or_else(|| outcome.and(Err(ErrorKind::NotFound.into())), Ok)
    }

    fn list(&self, directory: FileNo, budget: &mut Budget, visit: NameVisitor<'_>) -> Result<()> {
        self.visit_entries(directory, budget, |name, entry| visit(name.as_bytes(), entry.number))
    }

    fn extents(&self, file: FileNo, budget: &mut Budget) -> Result<Extents> {
        let entry = self.file_entry(file)?;
        let chain = self.chain_of(&entry, budget);
        let mut extents = Extents {
            len: entry.size().into(),
            stored: Vec::new(),
            damage: self.verdict(&entry, &chain).err(),
        };
        let size = u64::from(self.layout.cluster_size);
        for (nth, _) in
            (0..).zip(&chain.clusters).filter(|(_, it)| self.layout.byte_of(**it) < self.held())
        {
            extents.push(nth * size..(nth + 1) * size);
        }
        Ok(extents)
    }

    fn read_at(&self, file: FileNo, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let entry = self.file_entry(file)?;
        let len = u64::from(entry.size()).saturating_sub(offset).min(buffer.len() as u64) as usize;
        let (chain, size) = (self.cached_chain(&entry), u64::from(self.layout.cluster_size));
        buffer[..len].fill(0);
        let (mut done, mut is_whole) = (0, true);
        let wanted =
            chain.clusters.iter().skip((offset / size) as usize).take(len / size as usize + 2);
        // Clusters that lie in a row are read in one call.
        for run in wanted.copied().collect::<Vec<_>>().chunk_by(|one, next| one + 1 == *next) {
            let within = (offset + done as u64) % size;
            let (at, part) = (
                self.layout.byte_of(run[0]) + within,
                (len - done).min((run.len() as u64 * size - within) as usize),
            );
            buffer[done..done + part].copy_from_slice(&self.disk.read_bytes(at, part)?);
            let is_misread = self
                .disk
                .medium()
                .is_in_bad_record(self.disk.placement().start() + at, part as u64);
            is_whole &= part == 0 || at + part as u64 <= self.held() && !is_misread;
            is_whole &= !run.iter().any(|&it| self.is_shared(it));
            done += part;
        }
        if is_whole && done == len { Ok(len) } else { self.verdict(&entry, &chain).map(|()| len) }
    }

    fn read_link(&self, _: FileNo) -> Result<Vec<u8>> {
        Err(invalid("is not a symbolic link"))
    }

    fn boot_block(&self) -> Result<Block> {
        self.disk.read_sector(BlockNo::BOOT)
    }
}
