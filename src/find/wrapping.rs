//! Naming the files that keep a disk or its files in a form of their own, which we do not read.
//!
//! Such a file may hold long stretches of a disk just as they were, but not each in its place. A
//! search would find a filesystem there and read it wrongly, so the file is refused by its name.

use super::foreign::{Order, long_at};
use crate::base::Result;
use crate::container::{Medium, Packing};
use crate::format::word;

/// Enough to hold every mark below.
const HEAD: usize = 1024;

const QEMU: &str = "convert it with `qemu-img convert -O raw` first";
const LIBDSK: &str = "convert it with `dsktrans -otype raw` first";
const TO_SECTORS: &str = "convert it to a plain image first";
const UNPACK: &str = "unpack it first";
const RESTORE: &str = "only restore(8) reads that";

/// A kind of file that is known, but not read.
#[derive(Clone, Copy)]
pub(super) struct Wrapping {
    pub name: &'static str,
    /// What gets its contents out.
    pub way_out: &'static str,
    mark: Mark,
}

#[derive(Clone, Copy)]
enum Mark {
    /// The file starts with one of these.
    Start(&'static [&'static [u8]]),
    Test(fn(&[u8]) -> bool),
}

const fn starting(
    marks: &'static [&'static [u8]],
    name: &'static str,
    way_out: &'static str,
) -> Wrapping {
    Wrapping { name, way_out, mark: Mark::Start(marks) }
}

const fn passing(test: fn(&[u8]) -> bool, name: &'static str, way_out: &'static str) -> Wrapping {
    Wrapping { name, way_out, mark: Mark::Test(test) }
}

static WRAPPINGS: &[Wrapping] = &[
    starting(&[b"vhdxfile"], "a VHDX image", QEMU),
    starting(&[b"QFI\xfb"], "a qcow or qcow2 image", QEMU),
    starting(&[b"QED\0"], "a QED image", QEMU),
    starting(&[b"KDMV", b"COWD", b"# Disk DescriptorFile"], "a VMDK image", QEMU),
    passing(|head| head[64..].starts_with(b"\x7f\x10\xda\xbe"), "a VDI image", QEMU),
    starting(&[b"WithoutFreeSpace", b"WithouFreSpacExt"], "a Parallels image", QEMU),
    starting(&[b"Bochs Virtual HD Image"], "a Bochs image", QEMU),
    passing(is_teledisk, "a Teledisk file", LIBDSK),
    starting(&[b"CQ\x14"], "a CopyQM file", LIBDSK),
    starting(&[b"MV - CPC", b"EXTENDED CPC DSK"], "a CPCEMU disk file", LIBDSK),
    starting(&[b"HXCPICFE", b"HXCHFEV3"], "an HFE floppy image", TO_SECTORS),
    starting(&[b"MComprHD"], "a CHD image", TO_SECTORS),
    starting(&[b"EVF\t\r\n\xff\0"], "an EWF image", TO_SECTORS),
    starting(&[b"\x3a\xff\x26\xed"], "an Android sparse image", TO_SECTORS),
    passing(is_other_dump, "a dump of 4.1BSD or of UFS2", RESTORE),
    starting(&[b"\x1f\x9d"], "a .Z file of compress", UNPACK),
    starting(&[b"\x04\x22\x4d\x18"], "an LZ4 file", UNPACK),
    starting(&[b"LZIP\x01"], "an lzip file", UNPACK),
    starting(&[b"7z\xbc\xaf\x27\x1c"], "a 7-Zip archive", UNPACK),
];

impl Wrapping {
    /// The wrapping whose mark is at this byte.
    pub fn at(medium: &Medium, start: u64) -> Result<Option<Self>> {
        // These are taken off a whole file, but not off one of the files of a tape.
        if Packing::at(medium, start)?.is_some() {
            return Ok(Some(starting(&[], "a packed file inside another file", UNPACK)));
        }
        let mut head = [0; HEAD];
        medium.read_at(start, &mut head)?;
        Ok(WRAPPINGS.iter().copied().find(|it| match it.mark {
            Mark::Start(marks) => marks.iter().any(|mark| head.starts_with(mark)),
            Mark::Test(test) => test(&head),
        }))
    }
}

/// Two letters are too little to go by, so the header's checksum must be right too.
fn is_teledisk(head: &[u8]) -> bool {
    const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_TELEDISK);
    matches!(&head[..2], b"TD" | b"td") && CRC.checksum(&head[..10]) == word(head, 10)
}

/// What the numbers in a dump's header add up to.
const DUMP_SUM: u32 = 84_446;

/// The magic number is V7's in 4.1BSD, and UFS2 has one of its own.
fn is_other_dump(head: &[u8]) -> bool {
    [Order::Little, Order::Big].into_iter().any(|order| {
        let longs = (0..HEAD).step_by(4).map(|at| long_at(head, at, order));
        matches!(long_at(head, 24, order), 60_011 | 0x1954_0119)
            && longs.fold(0, u32::wrapping_add) == DUMP_SUM
    })
}
