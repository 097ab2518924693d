//! What the bytes of one block mean, field by field.

use super::{BlockUse, blocks};
use crate::base::{BlockNo, Result, escape};
use crate::disk::ReadBlock;
use crate::engine::Volume;
use crate::format::{Format, Inode};

/// One thing in a block: a field of the superblock, an inode, a pointer or a directory's entry.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Field {
    /// Where it starts in its block.
    pub offset: usize,
    /// What it is called, such as `fsize`, `inode` or `slot 3`.
    pub name: String,
    /// The number that it holds, or by which it is known.
    pub number: u32,
    /// What that means, in words that are safe to show.
    pub meaning: String,
}

fn field(offset: usize, name: impl Into<String>, number: u32, meaning: impl Into<String>) -> Field {
    Field { offset, name: name.into(), number, meaning: meaning.into() }
}

/// The fields of a block, by its first use. The data of a file has none.
pub(super) fn fields(volume: &Volume, block: BlockNo) -> Result<Vec<Field>> {
    let (bytes, format) = (volume.disk.read_block(block)?, volume.format);
    Ok(match blocks::uses(volume, block)?.first() {
        Some(BlockUse::Superblock) if format.has_standard_superblock => superblock(volume)?,
        Some(BlockUse::Inodes(..)) => inodes(volume, block, &bytes),
        Some(BlockUse::Index(_, pointer)) => {
            pointers(format, &bytes, pointer.depth, pointer.logical)
        }
        Some(BlockUse::Directory(..)) => entries(format, &bytes),
        Some(BlockUse::FreeChain) => {
            let group = format.group_in(&bytes);
            free_group(format, 0, group.count, group.numbers())
        }
        _ => Vec::new(),
    })
}

fn listed(numbers: &[u32]) -> String {
    numbers.iter().map(u32::to_string).collect::<Vec<_>>().join(" ")
}

fn superblock(volume: &Volume) -> Result<Vec<Field>> {
    let (stored, format) = (volume.superblock()?, volume.format);
    let (layout, table) = (format.superblock, volume.geometry.table());
    let isize = format.order.word(&stored.bytes, 0).into();
    let (group, hint) = (stored.free_blocks(), stored.inode_hint());
    let mut fields = vec![
        field(
            0,
            "isize",
            isize,
            format!("the inodes are in blocks {} to {}", table.start, table.end - 1),
        ),
        field(layout.blocks_at, "fsize", stored.blocks(), "the blocks of the whole filesystem"),
    ];
    fields.extend(free_group(format, layout.free_blocks_at, group.count, group.numbers()));
    let hinted = hint
        .numbers()
        .filter(|it| !it.is_empty())
        .map_or(String::new(), |it| format!(": {}", listed(it)));
    fields.push(field(
        layout.free_inodes_at,
        "ninode",
        hint.count.into(),
        format!("inodes that are known to be free{hinted}"),
    ));
    fields.push(field(layout.time_at, "time", stored.time().0, format!("{} UTC", stored.time())));
    if let Some(([blocks, inodes], at)) = stored.totals().zip(layout.totals_at) {
        fields.extend([
            field(at, "tfree", blocks, "all free blocks"),
            field(at + 4, "tinode", inodes, "all free inodes"),
        ]);
    }
    Ok(fields)
}

/// A group of the free chain that starts at byte `at`.
fn free_group(format: &Format, at: usize, count: u16, numbers: Option<&[u32]>) -> Vec<Field> {
    let mut fields = vec![field(at, "nfree", count.into(), "how many numbers follow")];
    let width = format.shape.pointer_size() as usize;
    let list_at = at + format.group_size() - width * format.superblock.group_len;
    if let Some([link, others @ ..]) = numbers {
        let meaning = if *link == 0 {
            "the chain ends here"
        } else {
            "the free block that holds the next group"
        };
        fields.push(field(list_at, "free[0]", *link, meaning));
        let first = others.first().map(|&first| {
            field(
                list_at + width,
                "free[1]",
                first,
                format!("free blocks, handed out last first: {}", listed(others)),
            )
        });
        fields.extend(first);
    }
    fields
}

fn inodes(volume: &Volume, block: BlockNo, bytes: &[u8]) -> Vec<Field> {
    let (geometry, format) = (volume.geometry, volume.format);
    let first_slot = (block.0 - geometry.table().start) * geometry.inodes_per_block();
    let describe = |(slot, inode): (u32, Inode)| {
        let number = geometry.inode_in(first_slot + slot).filter(|_| !inode.is_free())?;
        let Inode { mode, links, uid, gid, size, .. } = inode;
        let words = format!(
            "{}, mode {mode:06o}, links {links}, owner {uid}:{gid}, size {size}, addr {}",
            inode.kind(),
            listed(inode.pointers())
        );
        Some(field(slot as usize * format.inode.size(), "inode", number.0.into(), words))
    };
    (0..).zip(Inode::decode_all(bytes, format)).filter_map(describe).collect()
}

fn pointers(format: &Format, bytes: &[u8], depth: u8, logical: u32) -> Vec<Field> {
    let (width, span) =
        (format.shape.pointer_size() as usize, format.shape.span(usize::from(depth) - 1));
    let describe = |(slot, block): (usize, u32)| {
        let first = u64::from(logical) + slot as u64 * span;
        let meaning = if depth == 1 {
            format!("logical block {first}")
        } else {
            format!("an indirect block, from logical block {first}")
        };
        field(slot * width, format!("slot {slot}"), block, meaning)
    };
    format.pointers_in(bytes).enumerate().filter(|(_, block)| *block != 0).map(describe).collect()
}

/// In their order on the disk. A removed entry of V6 has lost only its inode number.
fn entries(format: &Format, bytes: &[u8]) -> Vec<Field> {
    let mut fields = Vec::new();
    format.slots_in(bytes, 0, &mut Vec::new(), |slot| {
        let (name, is_used) = (escape(slot.entry.name.as_bytes()), slot.entry.is_used());
        if is_used || !name.is_empty() {
            fields.push(field(
                slot.offset as usize,
                if is_used { "entry" } else { "removed" },
                slot.entry.inode.0.into(),
                name,
            ));
        }
    });
    fields
}
