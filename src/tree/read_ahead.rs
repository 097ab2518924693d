//! Reading files on another thread, ahead of whoever writes them into an image.

use std::sync::mpsc::{self, Receiver, SyncSender};

use super::Data;
use crate::base::{Result, invalid};

/// Small enough to stay in the processor's cache between the two threads.
const CHUNK: usize = 128 * 1024;
const CHUNKS_AHEAD: usize = 8;

/// The bytes of some files, one after the other.
pub(super) struct ReadAhead {
    chunks: Receiver<Result<Vec<u8>>>,
    current: Vec<u8>,
    used: usize,
}

impl ReadAhead {
    /// Runs `work` with the bytes of these files.
    pub fn with<T>(files: &[&Data], work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let (sender, chunks) = mpsc::sync_channel(CHUNKS_AHEAD);
        let read = move || {
            // Moved in, so that the channel closes when reading ends.
            let sender = sender;
            read_all(files, &sender).unwrap_or_else(|error| drop(sender.send(Err(error))));
        };
        std::thread::scope(|scope| {
            // What fits in one chunk is not worth a thread.
            if files.iter().filter_map(|it| it.len()).sum::<u64>() < CHUNK as u64 {
                read();
            } else {
                std::thread::Builder::new().spawn_scoped(scope, read)?;
            }
            // Dropping the receiver stops the reader.
            work(&mut Self { chunks, current: Vec::new(), used: 0 })
        })
    }

    /// Visits the next `len` bytes piece by piece, each with its offset among them.
    pub fn take(
        &mut self,
        len: u64,
        mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut offset = 0;
        while offset < len {
            if self.used == self.current.len() {
                (self.current, self.used) = (self.chunks.recv().map_err(|_| stopped())??, 0);
            }
            let rest = &self.current[self.used..];
            let piece = &rest[..(len - offset).min(rest.len() as u64) as usize];
            visit(offset, piece)?;
            (self.used, offset) = (self.used + piece.len(), offset + piece.len() as u64);
        }
        Ok(())
    }

    /// Reports a failure that came after the last byte, such as an empty file that has grown.
    pub fn finish(&mut self) -> Result<()> {
        self.chunks.iter().try_for_each(|chunk| chunk.map(drop))
    }
}

fn stopped() -> crate::base::Error {
    invalid("reading the files has stopped")
}

fn read_all(files: &[&Data], sender: &SyncSender<Result<Vec<u8>>>) -> Result<()> {
    let (mut chunk, mut buffer) = (Vec::new(), Vec::new());
    let send = |chunk| sender.send(Ok(chunk)).map_err(|_| stopped());
    for file in files {
        file.each_piece(&mut buffer, |piece| {
            if chunk.len() + piece.len() > CHUNK {
                send(std::mem::replace(&mut chunk, Vec::with_capacity(CHUNK)))?;
            }
            chunk.extend_from_slice(piece);
            Ok(())
        })?;
    }
    send(chunk)
}
