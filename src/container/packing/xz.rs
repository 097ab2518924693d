//! Unpacking xz.
//!
//! lzma-rust2 computes the CRC-64 a byte at a time, which on a disk of mostly zeros takes longer
//! than the unpacking. So the usual kind of file is framed and checked here: one stream, LZMA2
//! alone, and CRC-64. Any other file, and any that is damaged, is left to the crate's own reader.

use std::io::{self, Read, Take};

use lzma_rust2::{Lzma2Reader, XzReader};

use crate::base::{ErrorKind, Result};
use crate::container::spool::spool;
use crate::container::storage::Storage;

/// The memory that the dictionary may take. `xz -9` asks for 64 MiB.
const DICTIONARY_KIB: u32 = 260 * 1024;
/// The magic number, the flags that name CRC-64, and their checksum.
const USUAL_HEADER: &[u8; 12] = b"\xfd7zXZ\0\0\x04\xe6\xd6\xb4\x46";
const MOST_BLOCKS: u64 = 1 << 16;

/// `packed` reads the file from its start, each time that it is called.
pub(super) fn unpack<R: Read>(packed: impl Fn() -> R) -> Result<Box<dyn Storage>> {
    match Usual::new(packed()).map_err(Into::into).and_then(spool) {
        Err(error) if !matches!(error.kind(), ErrorKind::LimitExceeded(_)) => {
            spool(XzReader::new_mem_limit(packed(), true, DICTIONARY_KIB))
        }
        outcome => outcome,
    }
}

fn require(is_usual: bool) -> io::Result<()> {
    if is_usual { Ok(()) } else { Err(io::ErrorKind::InvalidData.into()) }
}

fn next_bytes(input: &mut impl Read, len: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    input.read_exact(&mut bytes).map(|()| bytes)
}

/// Numbers take seven bits to a byte, the lowest first.
fn push_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

/// The unpacked bytes of a usual file.
struct Usual<R> {
    /// It is `None` after the last.
    block: Option<Block<R>>,
    blocks: u64,
    /// What the index at the end must say of the blocks so far.
    records: Vec<u8>,
}

struct Block<R> {
    /// The limit on its input only serves to count the packed bytes.
    decoder: Lzma2Reader<Take<R>>,
    header_len: u64,
    unpacked_len: u64,
    sum: crc64fast::Digest,
}

impl<R: Read> Usual<R> {
    fn new(mut input: R) -> io::Result<Self> {
        require(next_bytes(&mut input, USUAL_HEADER.len())? == USUAL_HEADER)?;
        let mut file = Self { block: None, blocks: 0, records: Vec::new() };
        file.start_block(input).map(|()| file)
    }

    /// Reads the header of a block, or else the index, which starts with a 0.
    fn start_block(&mut self, mut input: R) -> io::Result<()> {
        const HAS_SIZES: u8 = 0xc0;
        let mut header = next_bytes(&mut input, 1)?;
        if header[0] == 0 {
            return self.finish(input);
        }
        header.extend(next_bytes(&mut input, 4 * usize::from(header[0]) - 1)?);
        require(next_bytes(&mut input, 4)? == crc32fast::hash(&header).to_le_bytes())?;
        require(header[1] & !HAS_SIZES == 0 && self.blocks < MOST_BLOCKS)?;
        let mut fields = header[2..].iter().copied();
        for _ in 0..header[1].count_ones() {
            fields.find(|&byte| byte < 0x80);
        }
        // The number of LZMA2 among the filters, the length of its properties, and those.
        let [0x21, 1, code @ 0..40, ..] = fields.collect::<Vec<_>>()[..] else {
            return require(false);
        };
        let dictionary = (2 | u32::from(code) & 1) << (code / 2 + 11);
        self.block = Some(Block {
            decoder: Lzma2Reader::new_mem_limit(
                input.take(u64::MAX),
                dictionary,
                DICTIONARY_KIB,
                None,
            )?,
            header_len: header.len() as u64 + 4,
            unpacked_len: 0,
            sum: crc64fast::Digest::new(),
        });
        Ok(())
    }

    fn end_block(&mut self, block: Block<R>) -> io::Result<()> {
        let counted = block.decoder.into_inner();
        let packed_len = block.header_len + (u64::MAX - counted.limit());
        let mut input = counted.into_inner();
        let mut ending = vec![0; (packed_len.next_multiple_of(4) - packed_len) as usize];
        ending.extend(block.sum.sum64().to_le_bytes());
        require(next_bytes(&mut input, ending.len())? == ending)?;
        push_number(&mut self.records, packed_len + 8);
        push_number(&mut self.records, block.unpacked_len);
        self.blocks += 1;
        self.start_block(input)
    }

    /// The rest of the file must be just the index and the footer that these blocks call for.
    fn finish(&self, input: R) -> io::Result<()> {
        let mut index = vec![0];
        push_number(&mut index, self.blocks);
        index.extend(&self.records);
        index.resize(index.len().next_multiple_of(4), 0);
        let footer = [&(index.len() as u32 / 4).to_le_bytes()[..], &USUAL_HEADER[6..8]].concat();
        let sum = |bytes: &[u8]| crc32fast::hash(bytes).to_le_bytes();
        let wanted = [&index[1..], &sum(&index), &sum(&footer), &footer, b"YZ"].concat();
        let mut rest = Vec::new();
        input.take(wanted.len() as u64 + 1).read_to_end(&mut rest)?;
        require(rest == wanted)
    }
}

impl<R: Read> Read for Usual<R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        while let Some(block) = &mut self.block {
            let count = block.decoder.read(bytes)?;
            block.sum.write(&bytes[..count]);
            block.unpacked_len += count as u64;
            if count > 0 || bytes.is_empty() {
                return Ok(count);
            }
            self.block.take().map_or(Ok(()), |block| self.end_block(block))?;
        }
        Ok(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What `echo hello | xz --block-size=4` writes.
    const TWO_BLOCKS: &[u8] = b"\
        \xfd\x37\x7a\x58\x5a\x00\x00\x04\xe6\xd6\xb4\x46\x02\x00\x21\x01\x16\x00\x00\x00\x74\x2f\
        \xe5\xa3\x01\x00\x03\x68\x65\x6c\x6c\x00\xd0\x10\xb0\x7a\x30\x2f\xf1\xa8\x02\x00\x21\x01\
        \x16\x00\x00\x00\x74\x2f\xe5\xa3\x01\x00\x01\x6f\x0a\x00\x00\x00\x5f\xd4\x46\xca\x3b\x1a\
        \xc8\xac\x00\x02\x1c\x04\x1a\x02\x00\x00\xf5\xc9\x09\x4f\xb1\xc4\x67\xfb\x02\x00\x00\x00\
        \x00\x04\x59\x5a";

    fn unpacked(packed: &[u8]) -> io::Result<String> {
        io::read_to_string(Usual::new(packed)?)
    }

    #[test]
    fn a_usual_file_is_read_and_no_damage_to_it_passes() {
        assert_eq!(unpacked(TWO_BLOCKS).unwrap(), "hello\n");
        assert!(unpacked(&[TWO_BLOCKS, b"x"].concat()).is_err());
        for bit in 0..8 * TWO_BLOCKS.len() {
            let mut packed = TWO_BLOCKS.to_vec();
            assert!(unpacked(&packed[..bit / 8]).is_err());
            packed[bit / 8] ^= 1 << (bit % 8);
            assert!(unpacked(&packed).is_err(), "bit {bit}");
        }
    }
}
