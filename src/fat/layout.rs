//! The boot sector of a FAT filesystem, and where it says that each part lies.

use std::ops::Range;

use crate::base::Result;
use crate::disk::Disk;
use crate::format::ByteOrder;

/// The bytes of a directory entry.
pub(super) const ENTRY_SIZE: u64 = 32;
/// Clusters are numbered from this one.
pub(super) const FIRST_CLUSTER: u32 = 2;
/// The table is held in memory, and an entry's place on the disk is its file's number.
const MOST_CLUSTERS: u64 = 1 << 24;
const LARGEST: u64 = ENTRY_SIZE << 32;

/// Places and sizes are in bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct FatLayout {
    pub len: u64,
    pub cluster_size: u32,
    pub clusters: u32,
    /// The bits of an entry in the table: 12, 16 or 32.
    pub width: u32,
    /// Where each copy of the table starts that is kept up to date. The first is the one to read.
    pub(super) tables: Vec<u64>,
    /// The root directory, which in FAT32 is a chain instead.
    pub(super) root: Range<u64>,
    pub(super) root_cluster: u32,
}

/// What a boot sector states, in sectors.
#[derive(Default)]
struct Stated {
    sector_size: u64,
    per_cluster: u64,
    reserved: u64,
    tables: u64,
    per_table: u64,
    root_entries: u64,
    total: u64,
    is_fat32: bool,
}

impl Stated {
    fn of(boot: &[u8]) -> Option<Self> {
        let word = |at| u64::from(ByteOrder::VAX.word(boot, at));
        // Before DOS 4 the longer fields may be code, so they count only where the short ones are 0.
        let word_or_long = |word_at, long_at| {
            Some(word(word_at))
                .filter(|&it| it != 0)
                .unwrap_or(ByteOrder::VAX.long(boot, long_at).into())
        };
        let it = Self {
            sector_size: word(11),
            per_cluster: boot[13].into(),
            reserved: word(14),
            tables: boot[16].into(),
            per_table: word_or_long(22, 36),
            root_entries: word(17),
            total: word_or_long(19, 32),
            is_fat32: word(22) == 0,
        };
        let makes_sense = matches!(it.sector_size, 512 | 1024 | 2048 | 4096)
            && it.per_cluster.is_power_of_two()
            && it.reserved > 0
            && (1..=4).contains(&it.tables)
            && (it.root_entries == 0) == it.is_fat32;
        makes_sense.then_some(it)
    }

    /// DOS 1 states nothing, and the first byte of its table tells the kind of floppy.
    fn of_dos_1(media: u8) -> Option<Self> {
        let [total, per_cluster, per_table, root_entries] = match media {
            0xfe => [320, 1, 1, 64],
            0xfc => [360, 1, 2, 64],
            0xff => [640, 2, 1, 112],
            0xfd => [720, 2, 2, 112],
            _ => return None,
        };
        Some(Self {
            sector_size: 512,
            per_cluster,
            reserved: 1,
            tables: 2,
            per_table,
            root_entries,
            total,
            is_fat32: false,
        })
    }
}

impl FatLayout {
    /// The FAT filesystem with which a disk starts. A boot sector alone proves nothing, so a table
    /// must open with a media byte and ones.
    pub fn read(disk: &Disk) -> Result<Option<Self>> {
        let start = disk.read_bytes(0, 513)?;
        let (stated, is_dos_1) = match Stated::of(&start) {
            None => (Stated::of_dos_1(start[512]), true),
            stated => (stated, false),
        };
        let Some(layout) = stated.and_then(|it| Self::of(&it, &start)) else { return Ok(None) };
        // Filler and the gaps of a tape start like the table of DOS 1, but that never fills its room.
        if is_dos_1 && disk.read_bytes(layout.tables[1] - 2, 2)?.contains(&0xff) {
            return Ok(None);
        }
        let mut good_starts = 0;
        for &at in &layout.tables {
            // The top bits of the second entry are flags, which on FAT12 are always ones.
            good_starts +=
                usize::from(matches!(disk.read_bytes(at, 3)?[..], [0xf0..=0xff, 0xff, 0xff]));
        }
        Ok((good_starts > usize::from(is_dos_1)).then_some(layout))
    }

    fn of(it: &Stated, boot: &[u8]) -> Option<Self> {
        let root_start = it.reserved + it.tables * it.per_table;
        let data_start = root_start + (it.root_entries * ENTRY_SIZE).div_ceil(it.sector_size);
        let clusters = it.total.checked_sub(data_start)? / it.per_cluster;
        let width = match clusters {
            _ if it.is_fat32 => 32,
            ..4085 => 12,
            _ => 16,
        };
        // A table that is too short for the last clusters leaves them unused.
        let clusters = clusters.min((it.per_table * it.sector_size * 8 / width).checked_sub(2)?);
        let most = if width == 16 { 0xfff5 } else { MOST_CLUSTERS };
        // FAT32 can be told to keep only one of its tables.
        let only = Some(u64::from(boot[40] & 0x0f))
            .filter(|&nth| it.is_fat32 && boot[40] & 0x80 != 0 && nth < it.tables);
        let kept = (0..it.tables).filter(|&nth| only.is_none_or(|only| only == nth));
        let layout = Self {
            len: it.total * it.sector_size,
            cluster_size: (it.per_cluster * it.sector_size) as u32,
            clusters: clusters as u32,
            width: width as u32,
            tables: kept.map(|nth| (it.reserved + nth * it.per_table) * it.sector_size).collect(),
            root: root_start * it.sector_size..data_start * it.sector_size,
            root_cluster: if it.is_fat32 { ByteOrder::VAX.long(boot, 44) } else { 0 },
        };
        ((1..=most).contains(&clusters) && layout.len <= LARGEST).then_some(layout)
    }

    pub(super) fn is_cluster(&self, number: u32) -> bool {
        (FIRST_CLUSTER..FIRST_CLUSTER + self.clusters).contains(&number)
    }

    pub(super) fn byte_of(&self, cluster: u32) -> u64 {
        self.root.end + u64::from(cluster - FIRST_CLUSTER) * u64::from(self.cluster_size)
    }

    /// The cluster that holds a byte of the filesystem, if one does.
    pub fn cluster_at(&self, byte: u64) -> Option<u32> {
        let nth = byte.checked_sub(self.root.end)? / u64::from(self.cluster_size);
        (nth < self.clusters.into()).then(|| FIRST_CLUSTER + nth as u32)
    }

    /// The bytes of a table that are in use.
    pub(super) fn table_len(&self) -> usize {
        ((FIRST_CLUSTER + self.clusters) as usize * self.width as usize).div_ceil(8)
    }
}
