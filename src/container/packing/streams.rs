//! Unpacking gzip and bzip2 as their own tools do: stream after stream, and then any padding.

use std::io::{self, BufRead, Read};

use bzip2::bufread::BzDecoder;
use flate2::bufread::GzDecoder;

/// bsdtar and tapes pad to a whole record, and no record is longer than this.
const MAX_PADDING: u64 = 1 << 24;

pub(crate) type Gunzip<R> = Streams<GzDecoder<R>>;
pub(super) type Bunzip<R> = Streams<BzDecoder<R>>;

/// What unpacks one stream, and then gives back the rest of its input.
pub(crate) trait Decoder: Read {
    type Input: BufRead;
    fn start(input: Self::Input) -> Self;
    fn rest(self) -> Self::Input;
}

impl<R: BufRead> Decoder for GzDecoder<R> {
    type Input = R;
    fn start(input: R) -> Self {
        Self::new(input)
    }
    fn rest(self) -> R {
        self.into_inner()
    }
}

impl<R: BufRead> Decoder for BzDecoder<R> {
    type Input = R;
    fn start(input: R) -> Self {
        Self::new(input)
    }
    fn rest(self) -> R {
        self.into_inner()
    }
}

/// Whether nothing but padding is left after a stream. It fails if padding leads to something else.
pub(super) fn has_ended(rest: &mut impl BufRead) -> io::Result<bool> {
    // XMODEM and CP/M fill a file's last record with control-Z.
    let is_padding = |byte: u8| matches!(byte, 0 | 0x1a);
    if rest.fill_buf()?.first().is_some_and(|&byte| !is_padding(byte)) {
        return Ok(false);
    }
    for byte in rest.take(MAX_PADDING).bytes() {
        if !is_padding(byte?) {
            let why = "something other than padding follows the compressed data";
            return Err(io::Error::new(io::ErrorKind::InvalidData, why));
        }
    }
    Ok(true)
}

/// The unpacked bytes of all streams. It is `None` after the last.
pub(crate) struct Streams<D>(Option<D>);

impl<D: Decoder> Streams<D> {
    pub fn new(packed: D::Input) -> Self {
        Self(Some(D::start(packed)))
    }
}

impl<D: Decoder> Read for Streams<D> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        while let Some(stream) = &mut self.0 {
            let count = stream.read(bytes)?;
            if count > 0 || bytes.is_empty() {
                return Ok(count);
            }
            if let Some(mut rest) = self.0.take().map(D::rest)
                && !has_ended(&mut rest)?
            {
                *self = Self::new(rest);
            }
        }
        Ok(0)
    }
}
