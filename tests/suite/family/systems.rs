//! V7, 2.9BSD and 2.11BSD themselves, in SIMH, as the judges.

use super::{codes, with_disk};
use crate::support::{Sandbox, shared};

pub struct System {
    pub name: &'static str,
    pub disk: &'static str,
    device: &'static str,
    block_size: usize,
    /// Makes a filesystem, so that no quirk of a checker is met on it.
    mkfs: &'static str,
    /// Checks `DEVICE`.
    pub checkers: &'static [&'static str],
}

pub const V7: System = System {
    name: "v7",
    disk: "v7-rp04",
    device: "/dev/rp1",
    block_size: 512,
    mkfs: "mkfs DEVICE 4000",
    checkers: &["icheck DEVICE", "dcheck DEVICE"],
};
pub const BSD29: System = System {
    name: "2.9bsd",
    disk: "bsd29-rl02",
    device: "/dev/rl2",
    block_size: 1024,
    mkfs: "mkfs DEVICE 2000",
    checkers: &["fsck -n DEVICE"],
};
pub const BSD211: System = System {
    name: "2.11bsd",
    disk: "bsd211-mscp",
    device: "/dev/ra1a",
    block_size: 1024,
    mkfs: "mkfs -s 2000 /dev/rra1a",
    checkers: &["fsck -n -t /tmp/scratch DEVICE"],
};

impl System {
    /// Runs commands with `b.dsk` on `DEVICE`, under these options of unixsim.
    pub fn run_with(&self, sandbox: &Sandbox, options: &str, commands: &[&str]) -> String {
        let commands: Vec<_> =
            commands.iter().map(|it| it.replace("DEVICE", self.device)).collect();
        let commands = shlex::try_join(commands.iter().map(String::as_str)).unwrap();
        let unixsim = shared().join("tools/unixsim");
        sandbox.ok(&format!("'{}' {options} {} b.dsk {commands}", unixsim.display(), self.name))
    }

    pub fn run(&self, sandbox: &Sandbox, commands: &[&str]) -> String {
        self.run_with(sandbox, "--write", commands)
    }

    /// The system's own checkers must find nothing on `b.dsk`.
    pub fn assert_passes(&self, sandbox: &Sandbox) {
        self.assert_is_praise(&self.run_with(sandbox, "", self.checkers));
    }

    /// The checkers have run to their end, and have no complaint.
    pub fn assert_is_praise(&self, said: &str) {
        let complaints =
            ["?", " dup", " bad", "Bad", "entries", "BAD", "MISSING", "UNREF", "WRONG"];
        let end = if self.name == "v7" { "missing    0" } else { " files" };
        assert!(said.contains(end) && !complaints.iter().any(|it| said.contains(it)), "{said}");
    }

    /// A disk on which the system has written, linked and removed files.
    fn write_files(&self) -> Sandbox {
        let sandbox = with_disk(self.disk);
        sandbox.ok("truncate -s 4M b.dsk");
        self.run(&sandbox, &[
            self.mkfs,
            "mount DEVICE /mnt",
            "mkdir /mnt/d; cp /bin/ls /bin/cat /bin/sh /mnt/d; rm /mnt/d/cat; ln /mnt/d/ls /mnt/twin",
            "cat /bin/sh /bin/sh /bin/sh /bin/sh /bin/ls > /mnt/big",
            "umount DEVICE",
        ]);
        sandbox.ok(
            "v6fsck -n b.dsk; v6cp a.dsk:/bin/ls a.dsk:/bin/sh .; v6cp b.dsk:/twin - | cmp - ls
                    v6cp b.dsk:/big - | cmp - <(cat sh sh sh sh ls)",
        );
        assert_eq!(sandbox.ok("v6ls b.dsk:/d"), "ls\nsh\n");
        sandbox
    }

    /// Each damage, with our code and the words in which the system's checkers may name it.
    fn agrees(&self) {
        let sandbox = self.write_files();
        let sound = sandbox.read("b.dsk");
        let place = |path: &str| {
            let inode = &sandbox.json(0, &format!("v6ls -d --json b.dsk:{path}"))[0]["inode"];
            2 * self.block_size + 64 * (inode.as_u64().unwrap() as usize - 1)
        };
        let (ls, sh) = (place("/twin"), place("/d/sh"));
        let address_len = if self.name == "2.11bsd" { 4 } else { 3 };
        let damages: [(usize, &[u8], &str, &[&str]); 4] = [
            (ls + 2, &[5], "link-count", &["entries", "LINK COUNT"]),
            (ls + 12, &sound[sh + 12..][..address_len], "shared-block", &["dup;", "DUP"]),
            (ls + 12, &[0x7f], "bad-pointer", &["bad;", "BAD"]),
            (ls + 12, &[0; 4][..address_len], "missing-blocks", &["missing    1", "MISSING"]),
        ];
        let clean = self.run(&sandbox, self.checkers);
        for (at, bytes, code, words) in damages {
            let mut damaged = sound.clone();
            damaged[at..at + bytes.len()].copy_from_slice(bytes);
            sandbox.write("b.dsk", damaged);
            assert!(codes(&sandbox.json(4, "v6fsck -n --json b.dsk")).contains(&code), "{code}");
            let theirs = self.run(&sandbox, self.checkers);
            assert!(
                words.iter().any(|it| theirs.contains(it) && !clean.contains(it)),
                "{code}:\n{theirs}\n{clean}"
            );
        }
    }
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn v7_agrees() {
    V7.agrees();
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn bsd_2_9_agrees() {
    BSD29.agrees();
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn bsd_2_11_agrees() {
    BSD211.agrees();
}
