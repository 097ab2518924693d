//! The order in which a machine stores the bytes of a number.

/// How a 16-bit word is made of bytes, and a 32-bit long of words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ByteOrder {
    pub high_byte_first: bool,
    pub high_word_first: bool,
}

impl ByteOrder {
    pub const PDP11: Self = Self { high_byte_first: false, high_word_first: true };
    pub const VAX: Self = Self { high_byte_first: false, high_word_first: false };
    pub const M68000: Self = Self { high_byte_first: true, high_word_first: true };

    #[inline]
    pub fn word(self, bytes: &[u8], at: usize) -> u16 {
        let pair = [bytes[at], bytes[at + 1]];
        if self.high_byte_first { u16::from_be_bytes(pair) } else { u16::from_le_bytes(pair) }
    }

    pub fn set_word(self, bytes: &mut [u8], at: usize, value: u16) {
        let pair = if self.high_byte_first { value.to_be_bytes() } else { value.to_le_bytes() };
        bytes[at..at + 2].copy_from_slice(&pair);
    }

    #[inline]
    pub fn long(self, bytes: &[u8], at: usize) -> u32 {
        let (high, low) = self.halves(at);
        u32::from(self.word(bytes, high)) << 16 | u32::from(self.word(bytes, low))
    }

    pub fn set_long(self, bytes: &mut [u8], at: usize, value: u32) {
        let (high, low) = self.halves(at);
        self.set_word(bytes, high, (value >> 16) as u16);
        self.set_word(bytes, low, value as u16);
    }

    /// A number of 2, 3 or 4 bytes. One of 3 is a long that lacks its top byte.
    #[inline(always)]
    pub fn number(self, bytes: &[u8], at: usize, width: usize) -> u32 {
        match width {
            2 => self.word(bytes, at).into(),
            3 => self.short_long(&bytes[at..]),
            _ => self.long(bytes, at),
        }
    }

    fn short_long(self, bytes: &[u8]) -> u32 {
        let mut long = [0; 4];
        for (place, &byte) in self.lower_bytes().into_iter().zip(bytes) {
            long[place] = byte;
        }
        self.long(&long, 0)
    }

    #[inline]
    pub fn set_number(self, bytes: &mut [u8], at: usize, width: usize, value: u32) {
        match width {
            2 => self.set_word(bytes, at, value as u16),
            3 => {
                let mut long = [0; 4];
                self.set_long(&mut long, 0, value);
                let pairs = self.lower_bytes().into_iter().zip(&mut bytes[at..]);
                pairs.for_each(|(place, byte)| *byte = long[place]);
            }
            _ => self.set_long(bytes, at, value),
        }
    }

    /// Where the high and the low word of a long lie.
    #[inline]
    fn halves(self, at: usize) -> (usize, usize) {
        if self.high_word_first { (at, at + 2) } else { (at + 2, at) }
    }

    /// The places in a long of all bytes but the top one.
    fn lower_bytes(self) -> [usize; 3] {
        match self.halves(0).0 + usize::from(!self.high_byte_first) {
            0 => [1, 2, 3],
            1 => [0, 2, 3],
            2 => [0, 1, 3],
            _ => [0, 1, 2],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_machine_stores_a_long_and_an_address_in_its_own_way() {
        for (order, long, address) in [
            (ByteOrder::PDP11, [2, 1, 4, 3], [2, 4, 3]),
            (ByteOrder::VAX, [4, 3, 2, 1], [4, 3, 2]),
            (ByteOrder::M68000, [1, 2, 3, 4], [2, 3, 4]),
        ] {
            assert_eq!(order.long(&long, 0), 0x0102_0304);
            assert_eq!(order.number(&address, 0, 3), 0x02_0304);
            let mut stored = [0; 3];
            order.set_number(&mut stored, 0, 3, 0x02_0304);
            assert_eq!(stored, address);
        }
    }
}
