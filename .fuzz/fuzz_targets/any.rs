//! Any bytes as a file that is opened with no option: a wrapping, an archive or a FAT, by its seed.
#![no_main]

mod common;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut bytes = bytes.to_vec();
    // Few changes would get past a checksum, so those of most inputs are put right.
    if bytes.last().is_some_and(|last| last % 4 != 3) {
        seal(&mut bytes);
    }
    common::use_descendant(&bytes);
});

const DUMP_SUM: u32 = 84_446;

fn seal(bytes: &mut [u8]) {
    if bytes.starts_with(b"conectix") && bytes.len() >= 1536 {
        seal_vhd(&mut bytes[..512], 64);
        seal_vhd(&mut bytes[512..1536], 36);
    }
    if bytes.starts_with(b"tp") {
        let entries = bytes.chunks_exact_mut(64).skip(8).take(192);
        entries.for_each(|entry| seal_words::<2>(entry, 62, 0));
    }
    for record in bytes.as_chunks_mut::<1024>().0 {
        if record[24..28] == 60_012u32.to_le_bytes() {
            seal_words::<4>(record, 28, DUMP_SUM);
        }
    }
    for record in bytes.as_chunks_mut::<512>().0 {
        if record[18..20] == 60_011u16.to_le_bytes() {
            seal_words::<2>(record, 20, DUMP_SUM);
        } else if record[155] == b' ' {
            record[148..156].fill(b' ');
            let tar_sum = format!("{:06o}\0", sum(record));
            record[148..155].copy_from_slice(tar_sum.as_bytes());
        }
    }
}

fn sum(bytes: &[u8]) -> u32 {
    bytes.iter().map(|&byte| u32::from(byte)).sum()
}

fn seal_vhd(part: &mut [u8], at: usize) {
    part[at..at + 4].fill(0);
    let complement = !sum(part);
    part[at..at + 4].copy_from_slice(&complement.to_be_bytes());
}

/// Sets the little-endian word at `at` so that all words add up to `total`.
fn seal_words<const WIDTH: usize>(record: &mut [u8], at: usize, total: u32) {
    record[at..at + WIDTH].fill(0);
    let value = |word: &[u8]| word.iter().rev().fold(0, |high, &low| high << 8 | u32::from(low));
    let rest = record.chunks(WIDTH).map(value).fold(total, u32::wrapping_sub);
    record[at..at + WIDTH].copy_from_slice(&rest.to_le_bytes()[..WIDTH]);
}
