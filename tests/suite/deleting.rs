//! What `--delete` must not remove.

use crate::bad_records::tape_with_bad_record;
use crate::extracting::as_ordinary_user;
use crate::family::with_disk;
use crate::support::Sandbox;
use crate::support::raw::{Raw, block_at};

/// An image whose /d takes two blocks, with a copy on the host and another in an image. Each copy
/// has a stale file too.
fn with_backups() -> (Sandbox, Raw) {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p t/d; for n in {10..49}; do echo $n > t/d/f$n; done; mkv6fs d.dsk --from t
                cp -a t out; echo old > out/stale; mkv6fs backup.dsk --from out; cp -a out before");
    let raw = Raw(sandbox.read("d.dsk"));
    (sandbox, raw)
}

#[track_caller]
fn assert_nothing_is_deleted(sandbox: &Sandbox, source: &str) {
    sandbox.exits(1, &format!("v6cp -a --delete {source} out")).says(&["nothing is removed"]);
    sandbox.refuses(1, "backup.dsk", &format!("v6cp -a --delete {source} backup.dsk:/"), &[]);
    sandbox.exits(1, &format!("v6cp -a --delete --salvage {source} backup.dsk:/"));
    sandbox.ok("diff -r before out; v6diff before backup.dsk");
}

#[test]
fn a_source_that_has_lost_names_deletes_nothing() {
    let (sandbox, sound) = with_backups();
    let directory = sound.inode_of("/d");
    let blocks: Vec<_> = sound.blocks(directory).all().collect();
    assert_eq!(blocks.len(), 2);
    for block in blocks {
        let mut hurt = Raw(sound.0.clone());
        hurt.0[block_at(block)].fill(0);
        sandbox.write("hurt.dsk", &hurt.0);
        assert_nothing_is_deleted(&sandbox, "hurt.dsk:/.");
        for disk in [&sound, &hurt] {
            sandbox.write("hurt.tap", tape_with_bad_record(&[], &disk.0, block_at(block).start));
            assert_nothing_is_deleted(&sandbox, "hurt.tap:/.");
        }
    }
    let mut hurt = Raw(sound.0.clone());
    hurt.set_size(directory, 64);
    sandbox.write("hurt.dsk", &hurt.0);
    assert_nothing_is_deleted(&sandbox, "hurt.dsk:/.");
}

#[test]
fn a_directory_whose_start_is_zeroed_is_not_copied_as_if_whole() {
    let (sandbox, mut raw) = with_backups();
    let first = raw.blocks(raw.inode_of("/d")).all().next().unwrap();
    raw.0[block_at(first)].fill(0);
    sandbox.write("d.dsk", &raw.0);
    sandbox.exits(1, "v6cp -r d.dsk:/. new").says(&["d.dsk:/d: ", "may be lost"]);
    assert_eq!(sandbox.read("new/d/f49"), b"49\n");
}

#[test]
fn a_wrong_free_list_does_not_keep_a_source_from_deleting() {
    let (sandbox, mut raw) = with_backups();
    const FREE_COUNT: usize = 512 + 4;
    raw.set_word(FREE_COUNT, 0);
    sandbox.write("d.dsk", &raw.0);
    sandbox.exits(4, "v6fsck -n d.dsk");
    sandbox.ok("v6cp -a --delete d.dsk:/. out; diff -r t out");
}

#[test]
#[ignore = "needs the real disks"]
fn a_later_format_that_has_lost_names_deletes_nothing() {
    for name in ["v7-kernel-made", "bsd29-rl02", "bsd211-mscp", "bsd43-miniroot"] {
        let sandbox = with_disk(name);
        let list = "find out | sort";
        let before = sandbox.ok(&format!(
            "mkdir out; touch out/stale; v6cp -r --delete a.dsk:/. out; test ! -e out/stale; {list}"
        ));
        // Every sector that has the name of one file in it is zeroed, its directory's among them.
        let files = sandbox.ok("find out -mindepth 2 -type f -printf '%f\\0\\n'");
        let entry = files.lines().max_by_key(|it| it.len()).unwrap().trim_end_matches('\0');
        let mut disk = sandbox.read("a.dsk");
        for sector in disk.chunks_mut(512).filter(|it| it.iter().any(|&byte| byte != 0)) {
            if sector.windows(entry.len()).any(|it| it == entry.as_bytes()) {
                sector.fill(0);
            }
        }
        sandbox.write("a.dsk", disk);
        sandbox.exits(1, "v6cp -rf --delete a.dsk:/. out").says(&["nothing is removed"]);
        assert_eq!(sandbox.ok(list), before, "{name}");
    }
}

#[test]
fn a_host_source_that_cannot_be_read_deletes_nothing() {
    for shut in ["0 t/d", "444 t/d", "0 t/d/f10"] {
        let (sandbox, _) = with_backups();
        let sync = format!("chmod {shut}; v6cp -r --delete t/. backup.dsk:/");
        sandbox.refuses(1, "backup.dsk", &as_ordinary_user(&sync), &["t/./d", "ermission denied"]);
        sandbox.ok("chmod 755 t/d");
    }
}

#[test]
fn the_copy_of_a_skipped_file_is_spared() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p s/dir s/a-very-long-directory; touch s/{link,fifo,huge,dir/f,a-very-long-directory/f}
                mkv6fs d.dsk; v6cp -r --truncate-names s/. d.dsk:/; cp d.dsk before.dsk; v6edit d.dsk touch /stale
                rm -r s/{link,fifo,dir}; ln -s huge s/link; ln -s . s/dir; mkfifo s/fifo; truncate -s 17M s/huge
                v6cp -r --delete --skip-unsupported s/. d.dsk:/; v6diff --ignore mtime before.dsk d.dsk");
}

#[test]
fn patterns_spare_copies_whose_names_were_cut() {
    let sandbox = Sandbox::new();
    let sync = "v6cp -rcv --delete --truncate-names a-long-source-folder d.dsk:/";
    sandbox.ok(&format!(
        "mkdir -p a-long-source-folder/a-long-inner-folder; cd a-long-source-folder
         touch a-long-object-file.o a-long-stale-file.c a-long-inner-folder/{{kept,stale}}; cd ..
         mkv6fs d.dsk; {sync}; rm a-long-source-folder/{{*.c,*/kept,*/stale}}"
    ));
    assert_eq!(
        sandbox.ok(&format!("{sync} --exclude '*.o' --exclude a-long-inner-folder/kept")),
        "deleting d.dsk:/a-long-source-/a-long-stale-f\n\
         deleting d.dsk:/a-long-source-/a-long-inner-f/stale\n"
    );
}

#[test]
fn what_has_the_name_of_a_device_is_spared_on_the_host() {
    Sandbox::new().ok("mkv6fs d.dsk; v6edit d.dsk mknod /tty c 1 2; v6edit d.dsk mknod /rk0 b 0 0
         mkdir -p out/tty; touch out/{tty/notes,rk0,stale}; v6cp -a --delete d.dsk:/. out
         test -f out/tty/notes -a -f out/rk0 -a ! -e out/stale");
}

#[test]
fn links_that_lead_to_the_source_image_are_spared() {
    let left = Sandbox::new().ok(
        "mkdir disks out; mkv6fs disks/d.dsk; cd out; ln -s ../disks shelf; ln -s shelf/d.dsk latest
         ln -s latest named; ln -s ../disks/d.dsk other; ln -s ../disks stale
         v6cp -a --delete named:/. .; ls | xargs",
    );
    assert_eq!(left, "latest named other shelf\n");
}
