//! A CS111 header and log. Records get right checksums, or none would be read.
#![no_main]

mod common;

use crc::{Algorithm, CRC_32_MPEG_2, Crc};

const CRC: Crc<u32> = Crc::<u32>::new(&Algorithm { init: 0x8ab2_7857, ..CRC_32_MPEG_2 });
const HEADER: usize = 24 * 512;
const LOG: usize = HEADER + 1024;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((twist, mut rest)) = bytes.split_first_chunk::<12>() else { return };
    let mut image = common::small_image();
    image[512 + 416] = 1;
    image.extend([0x474c_0636, 24, 1 << 16 | 4, LOG as u32, 0].map(u32::to_le_bytes).concat());
    image[HEADER + 8..].iter_mut().zip(twist).for_each(|(byte, twist)| *byte ^= twist);
    let mut sequence = u32::from_le_bytes(image[HEADER + 16..].try_into().unwrap());
    image.resize(LOG, 0);
    while let Some((record, after)) =
        rest.split_first().and_then(|(&len, rest)| rest.split_at_checked(len.into()))
    {
        let covered = [&sequence.to_le_bytes(), record].concat();
        image.extend([&covered[..], &CRC.checksum(&covered).to_le_bytes(), &covered[..4]].concat());
        (sequence, rest) = (sequence.wrapping_add(1), after);
    }
    if let Ok(fs) = v6fs::Filesystem::from_bytes(image) {
        common::use_image(fs);
    }
});
