//! What an error tells a program, and how the tools word it.

use std::error::Error as _;
use std::io;
use std::path::Path;
use std::time::Duration;

use v6fs::tree::{FitOptions, Tree};
use v6fs::{Advice, ErrorKind, Filesystem, OpenOptions};

use crate::support::Sandbox;

#[test]
fn a_host_error_has_its_path_and_source() {
    let sandbox = Sandbox::new();
    let error = Filesystem::open(sandbox.path("gone")).unwrap_err();
    assert_eq!(error.path(), Some(&*sandbox.path("gone")));
    let source: &io::Error = error.source().unwrap().downcast_ref().unwrap();
    assert_eq!(source.kind(), io::ErrorKind::NotFound);

    // The tools give the cause once.
    assert_eq!(sandbox.exits(1, "v6stat gone").err, "v6stat: gone: No such file or directory\n");
    let report = sandbox.json(8, "v6fsck --json gone");
    assert_eq!(report["error"], "gone: No such file or directory");
}

#[test]
fn the_library_advises_and_the_tools_name_the_flag() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk 20");
    let mut options = OpenOptions::new();
    options.write(true).lock_timeout(Duration::ZERO);
    let _holder = options.open(sandbox.path("a.dsk")).unwrap();
    let error = options.open(sandbox.path("a.dsk")).unwrap_err();
    assert_eq!(error.advice(), [Advice::WaitLonger]);
    assert!(error.to_string().ends_with("after 0 s"), "{error}");

    let message = "a.dsk: still locked by another process after 0 s; --lock-timeout waits longer";
    for command in
        ["v6stat a.dsk", "v6ls a.dsk", "v6cp a.dsk:/f .", "v6edit a.dsk mkdir /d", "v6diff a.dsk ."]
    {
        sandbox.run(&format!("V6FS_LOCK_TIMEOUT=0 {command}")).says(&[message]);
    }
    assert_eq!(sandbox.json(8, "v6fsck --json --lock-timeout 0 a.dsk")["error"], message);
}

#[test]
fn each_of_several_errors_has_its_own_path_and_advice() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir in; touch in/a_name_of_many_bytes; ln -s x in/link");
    let mut tree = Tree::from_dir(sandbox.path("in")).unwrap();
    let error = tree.fit(FitOptions::default()).unwrap_err();
    let ErrorKind::Several(errors) = error.kind() else { panic!("{error}") };
    assert_eq!(errors[0].advice(), [Advice::TruncateNames, Advice::SkipUnsupported]);
    assert_eq!(errors[1].advice(), [Advice::FollowSymlinks, Advice::SkipUnsupported]);
    assert_eq!(errors[1].path(), Some(Path::new("/link")));

    assert_eq!(
        sandbox.exits(1, "mkv6fs a.dsk --from in").err,
        "mkv6fs: /a_name_of_many_bytes: name of 20 bytes is over V6's limit of 14 \
         (on the host it is in/a_name_of_many_bytes); --truncate-names cuts it, --skip-unsupported leaves it out\n\
         mkv6fs: /link: V6 has no symlinks (symbolic links); \
         -L follows one on the host or in an image, --skip-unsupported leaves it out\n"
    );
}

#[test]
fn advice_on_finding_and_growing_a_filesystem_reads_as_one_sentence() {
    let sandbox = Sandbox::new();
    // Both lose their superblocks. The floppy loses its one `.` too, which would tell its order.
    sandbox.ok("mkdir t; for n in {1..40}; do echo $n > t/$n; done; mkv6fs lost 30");
    sandbox.ok("mkv6fs floppy rx01 --sector-order dec --from t");
    sandbox.ok("dd if=/dev/zero of=lost seek=1 count=1 conv=notrunc");
    let mut floppy = sandbox.read("floppy");
    floppy[128 * (26 + 8)..][..128].fill(0);
    let dot = floppy.windows(4).position(|it| it == b"\x01\0.\0").unwrap();
    floppy[dot..dot + 32].fill(0);
    sandbox.write("floppy", floppy);
    sandbox.write("zeros", vec![0; 5120]);
    sandbox.ok("mkv6fs a.dsk 30 --swap 10");
    let rebuild = "if it was V6, v6fsck --rebuild-superblock may bring it back";
    let floppy = format!("is it a V6 filesystem); give --sector-order flat, lsx or dec; {rebuild}");
    sandbox.exits(1, "v6stat floppy").says(&[&floppy]);
    sandbox.exits(1, "v6edit lost mkdir /x").says(&[&format!("make no sense; {rebuild}\n")]);
    sandbox.exits(1, "v6stat zeros").says(&["make no sense\n"]);
    sandbox
        .exits(1, "v6stat --offset 99 zeros")
        .says(&["before block 99, where --offset points\n"]);
    sandbox.exits(1, "v6edit a.dsk resize 40").says(&["or a footer); --force does so\n"]);

    let error = Filesystem::open(sandbox.path("lost")).unwrap_err();
    assert_eq!(error.advice(), [Advice::RebuildSuperblock]);
    assert!(error.to_string().ends_with("make no sense"), "{error}");
}
