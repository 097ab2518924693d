//! Unpacking gzip as gunzip does: member after member, and then any padding of zeros.

use std::io::{self, BufRead, Read};

use flate2::bufread::GzDecoder;

/// bsdtar and tapes pad to a whole record, and no record is longer than this.
const MAX_PADDING: u64 = 1 << 24;

/// The unpacked bytes of `R`. It is `None` after the last member.
pub(crate) struct Gunzip<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Gunzip<R> {
    pub fn new(packed: R) -> Self {
        Self(Some(GzDecoder::new(packed)))
    }

    fn after_member(mut rest: R) -> io::Result<Self> {
        if rest.fill_buf()?.first().is_some_and(|&byte| byte != 0) {
            return Ok(Self::new(rest));
        }
        for byte in rest.take(MAX_PADDING).bytes() {
            if byte? != 0 {
                let why = "something other than padding follows the gzip data";
                return Err(io::Error::new(io::ErrorKind::InvalidData, why));
            }
        }
        Ok(Self(None))
    }
}

impl<R: BufRead> Read for Gunzip<R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let count = member.read(bytes)?;
            if count > 0 || bytes.is_empty() {
                return Ok(count);
            }
            if let Some(ended) = self.0.take() {
                *self = Self::after_member(ended.into_inner())?;
            }
        }
        Ok(0)
    }
}
