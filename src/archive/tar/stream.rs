//! Stepping through the members of a tar archive.
//!
//! The tar crate decodes each header's fields. The stepping is ours, because the crate trusts the
//! size in a link's header and splits pax records at newlines, and either loses members.

use std::io::{self, BufReader, Read};

use tar::{EntryType, GnuExtSparseHeader, GnuSparseHeader, Header};

use super::pax::{Pax, parse_pax, pax_value};
use super::sparse::SparseMap;
use crate::base::limits::MAX_STREAMED;
use crate::base::{BLOCK_SIZE, Block, Error, ErrorKind, Result, ZERO_BLOCK, invalid, is_zero};
use crate::container::Gunzip;
use crate::text::number;

/// Long names and pax headers are read whole, so one member's get no more than this.
const HEADER_ALLOWANCE: u64 = 2 << 20;

pub(crate) struct TarStream<'a> {
    input: Box<dyn Read + 'a>,
    /// The bytes read so far.
    pub offset: u64,
    /// Where the present member's data ends.
    data_end: u64,
    /// Defaults for all later members.
    global: Pax,
}

/// A header, and all that the headers before it have said of it. Its data is read from the archive.
pub(crate) struct Member {
    pub header: Header,
    pub path: Vec<u8>,
    pub link: Vec<u8>,
    pub pax: Pax,
    /// The bytes of data in the archive.
    pub size: u64,
    pub sparse: Option<SparseMap>,
}

/// Whether a stream starts as a tar archive does, plain or gzipped.
pub fn is_tar(reader: impl Read) -> bool {
    let first = TarStream::new(reader).and_then(|mut archive| archive.block());
    first.is_ok_and(|block| is_first_header(&block))
}

/// A header whose checksum is wrong can still be known by the magic that later tars give it.
pub(super) fn is_first_header(block: &Block) -> bool {
    header_in(block).is_some() || matches!(&block[257..265], b"ustar  \0" | b"ustar\x0000")
}

/// Old tars summed the bytes as signed.
pub(super) fn header_in(block: &Block) -> Option<&Header> {
    const CHECKSUM: std::ops::Range<usize> = 148..156;
    let header = Header::from_byte_slice(block);
    let bytes = || (0..BLOCK_SIZE).map(|at| if CHECKSUM.contains(&at) { b' ' } else { block[at] });
    let sums: [i64; 2] =
        [bytes().map(i64::from).sum(), bytes().map(|it| i64::from(it as i8)).sum()];
    header.cksum().is_ok_and(|stored| sums.contains(&stored.into())).then_some(header)
}

/// An archive ends with two blocks of zeros, and nothing of it follows them.
pub(super) fn zeros_at(byte: u64) -> String {
    format!("the header at byte {byte} is all zeros, and yet the archive goes on")
}

fn over(limit: String) -> Error {
    ErrorKind::LimitExceeded(format!("over the limit of {limit}")).into()
}

fn over_allowance() -> Error {
    over(format!("{} MiB for a member's headers, or for padding", HEADER_ALLOWANCE >> 20))
}

fn cut_short() -> Error {
    invalid("the tar archive is cut short")
}

fn not_tar() -> Error {
    invalid("not a directory, or a tar archive, plain or gzipped")
}

impl<'a> TarStream<'a> {
    pub fn new(mut reader: impl Read + 'a) -> Result<Self> {
        let mut magic = Vec::new();
        reader.by_ref().take(2).read_to_end(&mut magic)?;
        if magic.is_empty() {
            return Err(invalid("is empty, and not a tar archive"));
        }
        let is_gzip = magic == [0x1f, 0x8b];
        let input = BufReader::with_capacity(1 << 16, io::Cursor::new(magic).chain(reader));
        let input: Box<dyn Read> =
            if is_gzip { Box::new(Gunzip::new(input)) } else { Box::new(input) };
        Ok(Self { input, offset: 0, data_end: 0, global: Pax::new() })
    }

    /// The next member, unless the archive has ended.
    pub fn next(&mut self) -> Result<Option<Member>> {
        let mut pax = self.global.clone();
        let start = self.data_end;
        loop {
            let Some(header) = self.next_header()? else {
                let has_lone_header = pax.len() > self.global.len();
                return if has_lone_header { Err(cut_short()) } else { Ok(None) };
            };
            let kind = header.entry_type().as_byte();
            if !b"LKxXgV".contains(&kind) {
                return self.member(header, pax).map(Some);
            }
            // A volume's label may have no size at all.
            let size = if kind == b'V' { 0 } else { header.entry_size()? };
            if (self.offset - start).saturating_add(size) > HEADER_ALLOWANCE {
                return Err(over_allowance());
            }
            self.data_end = self.offset + size;
            let mut data = Vec::new();
            self.read_to_end(&mut data)?;
            let name = || data.strip_suffix(b"\0").unwrap_or(&data).to_vec();
            match kind {
                b'L' => pax.push(("path".into(), name())),
                b'K' => pax.push(("linkpath".into(), name())),
                b'g' => {
                    pax.extend(parse_pax(&data)?);
                    let keep = |key: &str| {
                        Some((
                            key.into(),
                            pax_value(&pax, key).filter(|it| it.len() < 64)?.to_vec(),
                        ))
                    };
                    self.global = ["mtime", "uid", "gid"].into_iter().filter_map(keep).collect();
                    pax.clone_from(&self.global);
                }
                _ => pax.extend(parse_pax(&data)?),
            }
        }
    }

    /// Reads what follows the end, which checks gzip's sum and spares a writer the closed pipe.
    /// Returns the paths in any headers there. It fails if the end is only a header that was zeroed.
    pub fn finish(self) -> Result<Vec<Vec<u8>>> {
        let mut rest = Vec::new();
        if self.input.take(HEADER_ALLOWANCE + 1).read_to_end(&mut rest)? as u64 > HEADER_ALLOWANCE {
            return Err(over_allowance());
        }
        if !rest.get(..BLOCK_SIZE).is_none_or(is_zero) {
            return Err(invalid(zeros_at(self.offset - BLOCK_SIZE as u64)));
        }
        let headers = rest.as_chunks().0.iter().filter_map(header_in);
        Ok(headers.map(|header| header.path_bytes().into()).collect())
    }

    fn next_header(&mut self) -> Result<Option<Header>> {
        self.data_end = self.data_end.next_multiple_of(BLOCK_SIZE as u64);
        io::copy(self, &mut io::sink())?;
        let at = self.offset;
        let block = self.block().map_err(|error| if at == 0 { not_tar() } else { error })?;
        match header_in(&block) {
            Some(header) => Ok(Some(header.clone())),
            None if block == ZERO_BLOCK => Ok(None),
            None if at == 0 && !is_first_header(&block) => Err(not_tar()),
            None => Err(invalid(format!("the header at byte {at} has a wrong checksum"))),
        }
    }

    fn block(&mut self) -> Result<Block> {
        let mut block = ZERO_BLOCK;
        self.data_end = self.offset + BLOCK_SIZE as u64;
        self.read_exact(&mut block)?;
        Ok(block)
    }

    fn member(&mut self, header: Header, pax: Pax) -> Result<Member> {
        use EntryType::{Block, Char, Directory, Fifo, GNUSparse, Link, Regular, Symlink};
        let path = pax_value(&pax, "GNU.sparse.name").or(pax_value(&pax, "path"));
        let path = path.map_or_else(|| header.path_bytes().into(), Vec::from);
        let link = pax_value(&pax, "linkpath").map(Vec::from);
        let link = link.unwrap_or_else(|| header.link_name_bytes().unwrap_or_default().into());
        let size = match (header.entry_type(), pax_value(&pax, "size")) {
            // V7 and BSD tars give a link the size of its file, and no data follows.
            (Link | Symlink | Directory | Char | Block | Fifo, _) => 0,
            // Before directories had a type of their own, a slash marked them.
            (Regular, _) if path.ends_with(b"/") => 0,
            (_, Some(size)) => number(size, 10, u64::MAX, "size")?,
            (_, None) => header.entry_size()?,
        };
        let sparse = match header.as_gnu().filter(|_| header.entry_type() == GNUSparse) {
            Some(gnu) => Some(self.old_sparse_map(gnu)?),
            None => SparseMap::of(&pax)?,
        };
        self.data_end = self.offset.saturating_add(size);
        if self.data_end > MAX_STREAMED {
            return Err(over(format!("{} GiB for an archive", MAX_STREAMED >> 30)));
        }
        Ok(Member { header, path, link, pax, size, sparse })
    }

    /// GNU's first form, in which the map is in the header and in blocks after it.
    fn old_sparse_map(&mut self, header: &tar::GnuHeader) -> Result<SparseMap> {
        let mut numbers = Vec::new();
        let mut add = |stretches: &[GnuSparseHeader]| -> Result<()> {
            for stretch in stretches.iter().filter(|it| !it.is_empty()) {
                numbers.extend([stretch.offset()?, stretch.length()?]);
            }
            Ok(())
        };
        add(&header.sparse)?;
        let (start, mut goes_on) = (self.offset, header.is_extended());
        while goes_on {
            let mut more = GnuExtSparseHeader::new();
            *more.as_mut_bytes() = self.block()?;
            add(more.sparse())?;
            goes_on = more.is_extended();
            if self.offset - start > HEADER_ALLOWANCE {
                return Err(over_allowance());
            }
        }
        Ok(SparseMap { len: header.real_size()?, numbers: Some(numbers) })
    }
}

impl Read for TarStream<'_> {
    /// Reads the present member's data, all of which must be there.
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let wanted = (self.data_end - self.offset).min(bytes.len() as u64) as usize;
        let len = if wanted > 0 { self.input.read(&mut bytes[..wanted])? } else { 0 };
        if len == 0 && wanted > 0 {
            return Err(cut_short().into());
        }
        self.offset += len as u64;
        Ok(len)
    }
}
