//! Ports of which there is no real disk here, and what later systems did with the FFS.

use crate::family::specimen::{BIG, specimen};
use crate::support::raw7::{Raw7, System};
use crate::support::{Sandbox, noise};

/// How another machine would have stored a disk of V7.
#[derive(Clone, Copy, Debug)]
struct Machine {
    is_big_endian: bool,
    aligns_longs: bool,
    is_system_v: bool,
    has_32_bits: bool,
}

impl Machine {
    fn put(self, disk: &mut [u8], at: usize, width: usize, value: usize) {
        disk[at..at + width].copy_from_slice(&value.to_le_bytes()[..width]);
        if self.is_big_endian {
            disk[at..at + width].reverse();
        }
    }

    fn port(self, raw: &Raw7) -> Vec<u8> {
        let (mut disk, pad) = (raw.bytes.clone(), 2 * usize::from(self.aligns_longs));
        disk[512..1024].fill(0);
        self.put(&mut disk, 512, 2, raw.data_area().start);
        self.put(&mut disk, 514 + pad, 4, raw.data_area().end);
        // The count of a link block is an `int`.
        let int = if self.has_32_bits { 4 } else { 2 };
        let (mut from, mut to, mut count_width, mut list) = (518, 518 + pad, 2, 520 + 2 * pad);
        while from != 0 {
            self.put(&mut disk, to, count_width, raw.word(from));
            (0..50).for_each(|nth| {
                self.put(&mut disk, list + 4 * nth, 4, raw.long(from + 2 + 4 * nth))
            });
            from = 512 * raw.long(from + 2);
            (to, count_width, list) = (from, int, from + int);
        }
        if self.is_system_v {
            self.put(&mut disk, 512 + 504, 4, 0xfd18_7e20);
            self.put(&mut disk, 512 + 508, 4, 1);
        }
        for inode in 1..=raw.inodes() {
            let at = raw.inode_at(inode);
            [0, 2, 4, 6]
                .into_iter()
                .for_each(|field| self.put(&mut disk, at + field, 2, raw.word(at + field)));
            [8, 52, 56, 60]
                .into_iter()
                .for_each(|field| self.put(&mut disk, at + field, 4, raw.long(at + field)));
            (0..13).for_each(|slot| {
                self.put(&mut disk, at + 12 + 3 * slot, 3, raw.address(inode, slot))
            });
            for at in
                raw.tree(inode).1.into_iter().flat_map(|(_, index)| raw.block(index).step_by(4))
            {
                self.put(&mut disk, at, 4, raw.long(at));
            }
            if raw.kind(inode) == 0o04 {
                raw.entries(inode)
                    .into_iter()
                    .for_each(|(at, inode, _)| self.put(&mut disk, at, 2, inode));
            }
        }
        disk
    }
}

#[test]
fn v7_and_system_v_are_read_in_each_machine_s_form_and_never_written() {
    let (sandbox, raw) = (Sandbox::new(), specimen(System::V7));
    sandbox.write("pdp11.dsk", &raw.bytes);
    sandbox.write("big", raw.content(BIG));
    let forms = (0..8).map(|bits| Machine {
        is_big_endian: bits & 1 != 0,
        aligns_longs: bits & 2 != 0,
        is_system_v: bits & 4 != 0,
        has_32_bits: bits & 3 != 0,
    });
    let packed_386 =
        Machine { is_big_endian: false, aligns_longs: false, is_system_v: true, has_32_bits: true };
    for machine in forms.chain([packed_386]) {
        sandbox.write("a.dsk", machine.port(&raw));
        assert_eq!(
            sandbox.json(0, "v6stat --json a.dsk")["dialect"],
            if machine.is_system_v { "sysv" } else { "v7" }
        );
        assert_eq!(sandbox.run("v6fsck -n a.dsk").code, 0, "{machine:?}");
        sandbox.ok("v6diff a.dsk pdp11.dsk; cat <(head -c 5120 /dev/zero) a.dsk | v6cp -:/big - | cmp - big");
        sandbox.refuses(1, "a.dsk", "v6edit a.dsk mkdir /new", &["never written"]);
    }
}

#[test]
#[ignore = "needs the real disks"]
fn venix_is_known_by_its_times_when_its_sectors_are_in_order() {
    let sandbox = super::with_file("kin/venix-pc.img.gz");
    let floppy = crate::finding::real("kin/venix-pc.img.gz");
    let track = |nth: usize| {
        &floppy[9 * 512 * if nth < 40 { 2 * nth } else { 2 * (79 - nth) + 1 }..][..8 * 512]
    };
    sandbox.write("flat", (0..80).map(track).collect::<Vec<_>>().concat());
    sandbox.ok("v6diff a flat");
    sandbox.refuses(1, "flat", "v6edit flat mkdir /new", &["Venix"]);
}

#[test]
#[ignore = "needs makefs"]
fn an_ffs_of_either_byte_order_has_its_wide_devices_and_early_times() {
    let sandbox = Sandbox::new();
    sandbox.write("t/d/big", noise(1, 5_000_000));
    sandbox.write("spec", "./tty type=char mode=0644 uid=0 gid=0 device=netbsd,4,300\n");
    sandbox.ok(
        "ln -s d/big t/link; touch -d 1965-03-04Z t/old; cat <(echo '. type=dir') spec > whole",
    );
    for order in ["be", "le"] {
        sandbox.ok(&format!(
            "rm -f a.dsk; makefs -t ffs -B {order} -F whole -o version=1,bsize=4096,fsize=512 -s 9m a.dsk t
             v6fsck -n a.dsk; v6diff --also mtime --exclude tty t/d a.dsk:/d; v6cp a.dsk:/link - | cmp - t/d/big"
        ));
        sandbox.exits(0, "v6ls -l a.dsk").says(&["4, 300", "1965-03-04"]);
        assert_eq!(sandbox.json(0, "v6ls --json a.dsk:/old")[0]["mtime"], -152_409_600);
    }
    // The entry of /old becomes a whiteout, and its inode is left without a name.
    let mut disk = sandbox.read("a.dsk");
    let name = disk.windows(6).position(|it| it == b"\x08\x03old\0").unwrap();
    disk[name - 6..name - 2].copy_from_slice(&[1, 0, 0, 0]);
    disk[name] = 14;
    sandbox.write("a.dsk", disk);
    assert_eq!(sandbox.ok("v6ls a.dsk"), "d\nlink\ntty\n");
    assert_eq!(crate::family::codes(&sandbox.json(4, "v6fsck -n --json a.dsk")), ["orphan"]);
}

#[test]
#[ignore = "needs the real disks"]
fn a_directory_of_4_2bsd_ends_at_its_last_name() {
    let sandbox = crate::family::with_disk("bsd43-kernel-made");
    let mut disk = sandbox.read("a.dsk");
    let mut shortened = 0;
    for entry in sandbox
        .json(0, "v6ls -R --json a.dsk")
        .as_array()
        .unwrap()
        .iter()
        .filter(|it| it["type"] == "dir" && it["size"] == 512)
    {
        let inode = sandbox.json(0, &format!("v6stat --json --inode {} a.dsk", entry["inode"]));
        let number = |value: &serde_json::Value| value.as_u64().unwrap() as usize;
        let (chunk, mut last) = (&disk[512 * number(&inode["addr"][0])..][..512], 0);
        let word = |at: usize| usize::from(u16::from_le_bytes([chunk[at], chunk[at + 1]]));
        while last + word(last + 4) < 512 {
            last += word(last + 4);
        }
        let size = last + (9 + word(last + 6)).next_multiple_of(4);
        let at = 512 * number(&inode["inode_block"]) + 128 * number(&inode["inode_slot"]) + 8;
        disk[at..at + 2].copy_from_slice(&(size as u16).to_le_bytes());
        shortened += 1;
    }
    sandbox.write("b.dsk", disk);
    sandbox.ok("v6fsck -n b.dsk; v6diff a.dsk b.dsk");
    assert!(shortened > 3);
}

#[test]
#[ignore = "needs the real disks"]
fn coherent_is_still_known_when_its_superblock_has_lost_its_lists() {
    let (sandbox, sound) = (Sandbox::new(), crate::finding::real("kin/coherent.img.gz"));
    sandbox.write("sound", &sound);
    for (start, filler) in [(518, 0), (518, 0xe5), (512, 0)] {
        let mut disk = sound.clone();
        disk[start..1024].fill(filler);
        sandbox.write("a", disk);
        sandbox.refuses(12, "a", "v6fsck -y a", &["never written"]);
        sandbox.ok("diff <(v6ls -l a:/dev) <(v6ls -l sound:/dev)");
    }
}

#[test]
#[ignore = "needs the real disks"]
fn a_port_at_an_offset_is_one_filesystem_and_gets_no_advice_to_repair() {
    let sandbox = Sandbox::new();
    sandbox.write("a", [vec![0; 51_200], crate::finding::real("kin/xenix.img.gz")].concat());
    assert_eq!(sandbox.json(0, "v6stat --scan --json a").as_array().unwrap().len(), 1);
    let mut venix = crate::finding::real("kin/venix-pc.img.gz");
    venix[512 + 4] -= 1;
    sandbox.write("a", venix);
    sandbox.exits(4, "v6fsck -n a").says(&["never repaired; v6cp -r"]);
}

#[test]
#[ignore = "needs the real disks"]
fn the_mere_beginning_of_a_disk_gets_advice_that_works() {
    let sandbox = super::with_file("not-v6-v7-head.dsk");
    sandbox.exits(4, "v6fsck -n a").says(&["never repaired; v6cp -r"]);
    sandbox.exits(1, "v6cp -r a:/ out");
    assert_ne!(sandbox.ok("ls out"), "");
}
