//! Computing the parity of an image, and from it the sectors that have changed.
//!
//! Reed-Solomon parity is like that of RAID 5, but any n parity sectors stand in for any n lost ones.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::FileExt;

use reed_solomon_simd::{ReedSolomonDecoder, ReedSolomonEncoder};
use sha2::{Digest, Sha256};

use super::file::{Header, RUN, SECTOR, read_sector};
use crate::base::{BLOCK_SIZE, Block, Error, Result, ZERO_BLOCK, invalid};
use crate::container::Medium;

fn failure(error: reed_solomon_simd::Error) -> Error {
    invalid(format!("computing parity: {error}"))
}

pub(super) fn sha256_of(image: &Medium) -> Result<[u8; 32]> {
    let (mut hasher, mut buffer) = (Sha256::new(), vec![0; 1 << 16]);
    for at in (0..image.len()).step_by(buffer.len()) {
        image.read_at(at, &mut buffer)?;
        hasher.update(&buffer[..(image.len() - at).min(buffer.len() as u64) as usize]);
    }
    Ok(hasher.finalize().into())
}

/// Visits the sectors of a stripe, each with its place in the stripe and its number in the image.
fn visit_stripe(
    image: &Medium,
    header: &Header,
    stripe: u64,
    mut visit: impl FnMut(usize, u64, &Block) -> Result<()>,
) -> Result<()> {
    let mut run = [ZERO_BLOCK; RUN as usize];
    for (place, number) in header.sectors_of(stripe).enumerate() {
        if number % RUN == 0 {
            image.read_at(number * SECTOR, run.as_flattened_mut())?;
        }
        visit(place, number, &run[(number % RUN) as usize])?;
    }
    Ok(())
}

/// Writes the parity sectors into a file, and returns all the checksums.
pub(super) fn encode(image: &Medium, header: &Header, file: &File) -> Result<Vec<u32>> {
    let mut sums = vec![0; header.sectors() as usize];
    let mut encoder = ReedSolomonEncoder::new(1, 1, BLOCK_SIZE).map_err(failure)?;
    for stripe in 0..header.stripes() {
        encoder
            .reset(header.sectors_of(stripe).count(), header.parity as usize, BLOCK_SIZE)
            .map_err(failure)?;
        visit_stripe(image, header, stripe, |_, number, sector| {
            sums[number as usize] = crc32fast::hash(sector);
            encoder.add_original_shard(sector).map_err(failure)
        })?;
        let parity =
            encoder.encode().map_err(failure)?.recovery_iter().collect::<Vec<_>>().concat();
        sums.extend(parity.chunks(BLOCK_SIZE).map(crc32fast::hash));
        file.write_all_at(&parity, header.start_of(stripe) * SECTOR)?;
    }
    Ok(sums)
}

/// What the checksums and the parity say of an image.
#[derive(Default)]
pub(super) struct Decoded {
    /// The sectors that have changed, as far as can be told.
    pub changed: Vec<u64>,
    /// What they held, by where each starts.
    pub restored: BTreeMap<u64, Block>,
    /// Of the first stripe that has lost too much: its lost sectors, and its good parity sectors.
    pub shortfall: Option<(usize, usize)>,
    pub is_file_whole: bool,
}

/// `image` has the length that the header states.
pub(super) fn decode(image: &Medium, header: &Header, file: &File) -> Result<Decoded> {
    let (sums, is_file_whole) = header.read_sums(file)?;
    let mut decoded = Decoded { is_file_whole, ..Decoded::default() };
    for stripe in 0..header.stripes() {
        // A sector whose checksum is lost counts as lost too, and may then turn out to be right.
        let mut lost = BTreeMap::new();
        visit_stripe(image, header, stripe, |place, number, sector| {
            lost.extend(
                (sums[number as usize] != Some(crc32fast::hash(sector))).then_some((place, number)),
            );
            Ok(())
        })?;
        let mut parity = Vec::new();
        for nth in 0..u64::from(header.parity) {
            let sector = read_sector(file, header.start_of(stripe) + nth)?;
            let sum = sums[(header.sectors() + stripe * u64::from(header.parity) + nth) as usize];
            parity
                .extend((sum == Some(crc32fast::hash(&sector))).then_some((nth as usize, sector)));
        }
        decoded.is_file_whole &= parity.len() == header.parity as usize;
        if lost.len() > parity.len() {
            decoded.shortfall.get_or_insert((lost.len(), parity.len()));
            decoded.changed.extend(lost.into_values().filter(|&it| sums[it as usize].is_some()));
        } else if !lost.is_empty() {
            let mut decoder = ReedSolomonDecoder::new(
                header.sectors_of(stripe).count(),
                header.parity as usize,
                BLOCK_SIZE,
            )
            .map_err(failure)?;
            visit_stripe(image, header, stripe, |place, _, sector| {
                match lost.contains_key(&place) {
                    true => Ok(()),
                    false => decoder.add_original_shard(place, sector).map_err(failure),
                }
            })?;
            parity
                .iter()
                .take(lost.len())
                .try_for_each(|(nth, sector)| decoder.add_recovery_shard(*nth, sector))
                .map_err(failure)?;
            for (place, bytes) in decoder.decode().map_err(failure)?.restored_original_iter() {
                let (number, mut sector) = (lost[&place], ZERO_BLOCK);
                image.read_at(number * SECTOR, &mut sector)?;
                if sector != bytes {
                    sector.copy_from_slice(bytes);
                    decoded.changed.push(number);
                    decoded.restored.insert(number * SECTOR, sector);
                }
            }
        }
    }
    decoded.changed.sort_unstable();
    Ok(decoded)
}
