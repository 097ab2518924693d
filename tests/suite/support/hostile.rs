//! Images that are built to be slow, for the tests and the benchmark.

use super::raw::{ADDR, ALLOCATED, DIRECTORY, FSIZE, ISIZE, LARGE, NFREE, Raw, block_at, inode_at};
use super::{Sandbox, TOOLS};

/// The limit on time only stands in for "never"; the benchmark has the real times.
pub const LIMITS: &str = "ulimit -v 524288 -t 120";
/// A tool says these only once it has opened the filesystem: a path in it, or why it gives up.
const COMPLAINTS: [&str; 7] = [
    "too tangled",
    ".dsk:/",
    "v6cp: /",
    "there is no block",
    "limit of",
    "the image is damaged",
    "never written",
];

const INODES: u16 = 32_000;
/// The root's first block.
const DATA: u16 = 2 + INODES / 16;
const LARGEST: usize = (1 << 24) - 16;

pub type Shape = fn() -> Raw;

pub const IMAGES: [(&str, Shape); 5] = [
    ("one indirect block", one_indirect_block),
    ("shared directories", shared_directories),
    ("deep nesting", || chained(30_000, 1)),
    ("lattice", || chained(200, 30)),
    ("all holes", || {
        with_root_of(3000, |raw, inode| set_inode(raw, inode, LARGE, LARGEST, [0; 8]))
    }),
];

/// Everything that can be done to `a.dsk`, with an empty `b.dsk` beside it. The repair comes last.
///
/// Each command has a script that shows its work on the sound disk of [`assert_commands_work`].
/// That finds the command's output in the file `output`.
pub const COMMANDS: [(&str, &str); 21] = [
    ("v6ls -lR a.dsk", "grep -q '^-rw.* leaf$' output"),
    ("v6ls --tree a.dsk", "grep -q leaf output"),
    ("v6ls -d 'a.dsk:/*/*/*/*/*/*/*/*'", "grep -q /3/4/a/b/c/d/e/leaf output"),
    ("v6ls --mtree a.dsk", "grep -q 'leaf .*type=file' output"),
    ("v6cp -r a.dsk:/ out", "diff -r tree out"),
    ("v6cp 'a.dsk:/*[!3]' -", "cmp output tree/2"),
    ("v6cp -r --tar a.dsk:/ -", "tar -tf output | grep leaf"),
    ("v6cp -r --salvage a.dsk:/ b.dsk:/", "v6ls -R b.dsk | grep leaf"),
    ("v6cp -rL a.dsk:/ b.dsk:/", "v6ls -R b.dsk | grep leaf"),
    ("v6cp a.dsk:/3/4/5 -", "grep -qx green output"),
    ("v6diff a.dsk a.dsk", "test ! -s output"),
    ("v6stat a.dsk", "grep -q 4872 output"),
    ("v6stat a.dsk:/3", "grep -q 'dir, small' output"),
    ("v6stat a.dsk --block 400", "grep -q free output"),
    ("v6stat a.dsk --block 2300", "grep -q free output"),
    ("v6stat a.dsk --inode 2", "grep -q 1092 output"),
    ("v6stat --map a.dsk", "grep -q free output"),
    ("v6fsck -n --json a.dsk", "grep -qF '\"problems\":[]' output"),
    ("cp a.dsk c.dsk; v6edit c.dsk rm -r '/*'", "test -z \"$(v6ls c.dsk)\""),
    ("cp a.dsk c.dsk; v6edit c.dsk compact", "v6diff c.dsk tree"),
    ("v6fsck -y a.dsk", "grep -q clean output"),
];

/// A command that is mistyped would end at once on any image, and so prove nothing.
pub fn assert_commands_work() {
    let sandbox = Sandbox::new();
    sandbox
        .ok("mkdir -p tree/3/4/a/b/c/d/e; touch tree/3/4/a/b/c/d/e/leaf; echo green > tree/3/4/5
                seq 300 > tree/2; mkv6fs a.dsk --from tree");
    for (command, proof) in COMMANDS {
        sandbox.ok(&format!("mkv6fs -f b.dsk; {command} > output; {proof}"));
    }
}

/// Runs a command within [`LIMITS`], and returns its exit code. It must have opened `a.dsk`, and
/// then either have done its job, or have said what is wrong there.
#[track_caller]
pub fn assert_runs(sandbox: &Sandbox, command: &str) -> i32 {
    let ran = sandbox.run(&format!(
        "{LIMITS}; set +e; {command} 2> errors | wc -c; code=$?; head -c 500 errors >&2; exit $code"
    ));
    let has_output = ran.out.trim() != "0";
    let tool = TOOLS.into_iter().find(|tool| command.contains(tool)).unwrap();
    let says_why = ran.err.starts_with(tool) && COMPLAINTS.iter().any(|it| ran.err.contains(it));
    let has_run = match (tool, ran.code) {
        ("v6cp", 0) => has_output || !command.ends_with(" -"),
        ("v6diff" | "v6edit", 0) => true,
        ("v6fsck", 0 | 1 | 4 | 5) | ("v6ls" | "v6stat", 0) => has_output,
        ("v6fsck", 8 | 12) | ("v6diff", 2) | ("v6ls" | "v6stat" | "v6cp" | "v6edit", 1) => says_why,
        _ => false,
    };
    assert!(has_run, "{command}: {ran:?}");
    ran.code
}

fn set_inode(raw: &mut Raw, inode: u16, mode: u16, size: usize, addr: [u16; 8]) {
    raw.put(inode_at(inode), &[(ALLOCATED | mode | 0o755).to_le_bytes(), [1, 0]].concat());
    raw.set_size(inode, size);
    raw.put(inode_at(inode) + ADDR, &addr.map(u16::to_le_bytes).concat());
}

fn fill_index(raw: &mut Raw, block: u16, pointers: impl Iterator<Item = u16>) {
    raw.put(block_at(block).start, &pointers.flat_map(u16::to_le_bytes).collect::<Vec<_>>());
}

fn blank() -> Raw {
    let mut raw = Raw(vec![0; 65_535 * 512]);
    [(ISIZE, INODES / 16), (FSIZE, 65_535), (NFREE, 1)]
        .into_iter()
        .for_each(|(at, word)| raw.set_word(at, word));
    raw
}

/// A root that names `count` inodes, in the 200 blocks from [`DATA`] on.
fn with_root_of(count: u16, mut make: impl FnMut(&mut Raw, u16)) -> Raw {
    let mut raw = blank();
    let names = [(1, ".".into()), (1, "..".into())]
        .into_iter()
        .chain((2..2 + count).map(|inode| (inode, inode.to_string())));
    for (at, (inode, name)) in (block_at(DATA).start..).step_by(16).zip(names) {
        raw.set_entry(at, inode, String::as_bytes(&name));
    }
    fill_index(&mut raw, DATA + 199, DATA..DATA + (count + 2).div_ceil(32));
    set_inode(
        &mut raw,
        1,
        DIRECTORY | LARGE,
        16 * (2 + usize::from(count)),
        [DATA + 199, 0, 0, 0, 0, 0, 0, 0],
    );
    (2..2 + count).for_each(|inode| make(&mut raw, inode));
    raw
}

fn one_indirect_block() -> Raw {
    let block = 2300;
    let mut raw = with_root_of(5000, |raw, inode| {
        set_inode(raw, inode, LARGE | (DIRECTORY * (inode % 2)), LARGEST, [block; 8])
    });
    fill_index(&mut raw, block, [block; 256].into_iter());
    raw
}

/// One sound tree of 16 MB, full of entries for the very directories that share it.
fn shared_directories() -> Raw {
    let (index, first_data) = (2300, 3000);
    let addr = std::array::from_fn(|slot| if slot < 7 { index + slot as u16 } else { index + 128 });
    let mut raw =
        with_root_of(5000, |raw, inode| set_inode(raw, inode, LARGE | DIRECTORY, LARGEST, addr));
    (0..128).for_each(|nth| {
        fill_index(&mut raw, index + nth, first_data + 256 * nth..first_data + 256 * (nth + 1))
    });
    fill_index(&mut raw, index + 128, index + 7..index + 128);
    for slot in 0..LARGEST / 16 {
        raw.set_entry(
            block_at(first_data).start + 16 * slot,
            2 + (slot % 5000) as u16,
            slot.to_string().as_bytes(),
        );
    }
    raw
}

/// Directories in a row, each of which has `names` names for the next.
fn chained(depth: u16, names: usize) -> Raw {
    let mut raw = blank();
    for inode in 1..=depth {
        let (block, names) = (DATA + inode - 1, if inode == depth { 0 } else { names });
        set_inode(&mut raw, inode, DIRECTORY, 16 * (2 + names), [block, 0, 0, 0, 0, 0, 0, 0]);
        raw.set_entry(block_at(block).start, inode, b".");
        raw.set_entry(block_at(block).start + 16, 1.max(inode - 1), b"..");
        (0..names).for_each(|nth| {
            raw.set_entry(block_at(block).start + 32 + 16 * nth, inode + 1, &[b'A' + nth as u8])
        });
    }
    raw
}
