//! Keeping a folder and an image alike.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{Sandbox, cases, noise};

fn with_project() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p src/lib src/build src/.git/objects
                echo a > src/a.c; echo o > src/a.o; echo b > src/lib/b.c; echo x > src/build/x
                echo h > src/.git/objects/0123456789abcdef0123; mkv6fs d.dsk");
    sandbox
}

fn paths_in(sandbox: &Sandbox, operand: &str) -> String {
    sandbox.ok(&format!("v6ls --mtree {operand} | tail -n +3 | cut -d' ' -f1 | xargs"))
}

#[test]
fn a_second_sync_changes_no_byte() {
    let sandbox = with_project();
    sandbox.ok("ln src/a.c src/twin.c; printf 'x\\r\\n' > src/dos.c");
    for flags in ["-r", "-a", "-r --text --sparse --owner 3:1 --mode 600"] {
        let sync =
            format!("v6cp {flags} -cv --delete --mkpath --exclude .git src/. d.dsk:/usr/src");
        sandbox.ok(&format!("SOURCE_DATE_EPOCH=1000 {sync}; cp d.dsk once.dsk"));
        let epoch = if flags == "-a" { 1000 } else { 2000 };
        assert_eq!(
            sandbox.ok(&format!("SOURCE_DATE_EPOCH={epoch} {sync}; cmp d.dsk once.dsk")),
            ""
        );
    }
    sandbox.ok("echo B > src/lib/b.c; rm src/a.o");
    let sync = "v6cp -rc --text --delete --exclude .git src/. d.dsk:/usr/src";
    let changes = "deleting d.dsk:/usr/src/a.o\nd.dsk:/usr/src/lib/b.c\n";
    assert_eq!(sandbox.ok(&format!("{sync} --dry-run; cmp d.dsk once.dsk")), changes);
    assert_eq!(sandbox.ok(&format!("{sync} -v")), changes);
    sandbox.assert_clean("d.dsk");
}

#[test]
fn a_sync_between_images_keeps_devices_as_they_are() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk; mkv6fs b.dsk; v6edit a.dsk mknod /tty c 1 2
                v6cp -rc --timestamp 5 a.dsk:/. b.dsk:/; cp b.dsk once.dsk
                v6cp -rc a.dsk:/. b.dsk:/; cmp b.dsk once.dsk");
}

#[test]
fn delete_spares_what_is_excluded_and_what_is_outside() {
    let sandbox = with_project();
    sandbox.ok("v6edit d.dsk -f - <<< 'mkdir -p /usr/src/old/deep /usr/src/gone /usr/src/a.c
                touch /usr/other /usr/src/old/deep/k.o /usr/src/old/k.c /usr/src/gone/g /usr/src/lib'
                v6cp -r --delete --exclude .git --exclude '*.o' --exclude /src/build/ src d.dsk:/usr");
    assert_eq!(
        paths_in(&sandbox, "d.dsk:/usr"),
        "./other ./src ./src/a.c ./src/lib ./src/lib/b.c ./src/old ./src/old/deep ./src/old/deep/k.o\n"
    );
    // It is all one transaction.
    sandbox.write("src/big", noise(1, 3_000_000));
    sandbox.refuses(1, "d.dsk", "v6cp -r --delete --exclude .git src d.dsk:/usr", &["no space"]);
    sandbox.refuses(1, "d.dsk", "v6cp -r --delete src/lib/. missing d.dsk:/usr", &["missing"]);
}

#[test]
fn delete_on_the_host_follows_no_link_and_keeps_the_image() {
    let sandbox = with_project();
    sandbox.ok("v6cp -r --exclude .git src/. d.dsk:/; mkdir -p out/extra safe; echo s > safe/file
                mv d.dsk out; ln -s ../safe out/lib; ln -s ../../safe out/extra/link; echo k > out/k.keep");
    let sync = "v6cp -rc --delete --exclude '*.keep' out/d.dsk:/. out";
    let plan = sandbox.ok(&format!("{sync} --dry-run; test -L out/lib"));
    assert!(
        plan.starts_with(
            "deleting out/lib\ndeleting out/extra/link\ndeleting out/extra\nout/a.c\n"
        ),
        "{plan}"
    );
    sandbox.ok(&format!(
        "{sync}; test -s safe/file -a -s out/d.dsk -a -s out/k.keep -a -s out/lib/b.c"
    ));
    assert_eq!(sandbox.ok(&format!("{sync} -v; {sync} --dry-run; ls safe")), "file\n");
}

#[test]
fn a_sync_changes_no_file_through_another_of_its_names() {
    for (flags, change) in [
        ("-ru", "echo two > s/a; touch -d 2090-01-01 s/a"),
        ("-ac", "chmod 600 s/a"),
        ("-r --delete", "echo two > s/a"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.ok(&format!(
            "mkdir s; echo one > s/a; mkv6fs d.dsk; v6cp -a s d.dsk:/; v6edit d.dsk ln /s/a /keep; cp -p s/a keep
             {change}; v6cp {flags} s d.dsk:/; v6diff s d.dsk:/s; v6diff keep d.dsk:/keep"
        ));
        sandbox.assert_clean("d.dsk");
    }
}

#[test]
fn an_unset_variable_or_rsyncs_flags_destroy_nothing() {
    let sandbox = with_project();
    sandbox.ok("v6cp -r src/lib d.dsk:/; rm src/lib/b.c");
    sandbox.refuses(2, "src/a.c", "v6cp -r --delete d.dsk:/ ''", &["empty"]);
    sandbox.refuses(1, "d.dsk", "v6edit d.dsk chmod -R 600 ''", &["empty"]);
    sandbox.refuses(2, "d.dsk", "v6cp -avn --delete src/lib d.dsk:/", &["--dry-run"]);
    for flags in ["-azv", "-avz"] {
        sandbox.refuses(
            2,
            "d.dsk",
            &format!("v6cp {flags} --delete src/lib d.dsk:/"),
            &["write -av"],
        );
    }
    for pattern in ["''", "/", "'/**/lib'"] {
        sandbox.exits(1, &format!("v6diff --exclude {pattern} src d.dsk")).says(&["/lib/b.c"]);
    }
}

#[test]
fn a_dry_run_to_the_host_fails_where_the_copy_would() {
    let sandbox = with_project();
    sandbox.ok(
        "v6cp src/a.c src/a.o d.dsk:/; mkdir -p out/a.o; echo mine > out/a.c; chmod 444 out/a.c",
    );
    let ran = sandbox.exits(1, "v6cp -r --dry-run d.dsk:/. out");
    ran.says(&["out/a.c: is write-protected", "out/a.o: is a directory"]);
    sandbox.exits(1, "v6cp --dry-run d.dsk:/a.c none/a.c").says(&["none"]);
    sandbox.ok("v6cp -rf --delete --dry-run d.dsk:/. out; test -d out/a.o");
}

#[test]
fn update_copies_only_what_is_newer() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs d.dsk; echo old > f; touch -d @1000 f; v6cp -p f d.dsk:/; echo new > f");
    assert_eq!(sandbox.ok("touch -d @1000 f; v6cp -u f d.dsk:/; v6cp d.dsk:/f -"), "old\n");
    assert_eq!(sandbox.ok("v6cp -u d.dsk:/f f; cat f"), "new\n");
    assert_eq!(sandbox.ok("touch -d @1001 f; v6cp -u f d.dsk:/; v6cp d.dsk:/f -"), "new\n");
    assert_eq!(sandbox.ok("echo host > f; touch -d @5 f; v6cp -u d.dsk:/f f; cat f"), "new\n");
}

#[test]
fn mkpath_and_the_target_flags_give_the_same_tree_twice() {
    for (command, paths) in [
        ("-r --mkpath lib d.dsk:/u/s", "./u ./u/s ./u/s/lib ./u/s/lib/b.c\n"),
        ("--mkpath a.c d.dsk:/u/n.c", "./u ./u/n.c\n"),
        ("-rT lib d.dsk:/u", "./u ./u/b.c\n"),
        ("-t d.dsk:/ a.c a.o", "./a.c ./a.o\n"),
    ] {
        let sandbox = with_project();
        sandbox.ok(&format!("mv d.dsk src; cd src; v6cp {command}; v6cp {command}"));
        assert_eq!(paths_in(&sandbox, "src/d.dsk"), paths, "{command}");
    }
    let sandbox = with_project();
    sandbox.refuses(1, "d.dsk", "v6cp -T src/a.c d.dsk:/", &["is a directory"]);
    sandbox.refuses(1, "d.dsk", "v6cp -t d.dsk:/none src/a.c", &["not a directory"]);
}

#[test]
fn a_checkout_is_built_without_what_is_excluded() {
    let sandbox = with_project();
    sandbox.exits(1, "mkv6fs x.dsk --from src").says(&["--exclude .git"]);
    sandbox.write("ignore", "\u{feff}# objects\r\n+ lib/*.o\r\n*.o\r\n\r\n/build/\r\n");
    let excludes = "--exclude .git --exclude-from ignore";
    sandbox.ok(&format!(
        "echo k > src/lib/k.o; mkv6fs x.dsk --from src {excludes}; v6diff x.dsk src {excludes}
         tar -cf - -C src . | mkv6fs y.dsk --from - {excludes}; v6diff x.dsk y.dsk --ignore owner
         v6edit d.dsk put -r {excludes} src/. /; v6diff x.dsk d.dsk --ignore mtime"
    ));
    assert_eq!(paths_in(&sandbox, "x.dsk"), "./a.c ./lib ./lib/b.c ./lib/k.o\n");
    sandbox.ok("v6cp --exclude '*.o' src/a.o x.dsk:/a.o; v6diff x.dsk y.dsk --ignore owner");
    sandbox.exits(2, "v6cp -r --exclude 'a[' src d.dsk:/").says(&["never closed"]);
}

const NAMES: [&str; 8] = ["a", "b", "ab", "a.c", "b.o", "lib", ".x", "n 1"];
const PARTS: [&str; 14] = [
    "a",
    "b",
    "lib",
    "*.o",
    "a*",
    "?",
    "*",
    "**",
    "[ab]",
    "[!a]*",
    "a**c",
    "*[[:digit:]]",
    ".x",
    "src",
];

fn random_pattern(rng: &mut fastrand::Rng) -> String {
    let parts: Vec<_> = (0..rng.usize(1..=3)).map(|_| PARTS[rng.usize(..PARTS.len())]).collect();
    let start = ["", "", "/", "+ "][rng.usize(..4)];
    let end = ["", "", "", "/", "/***"][rng.usize(..5)];
    format!("--exclude '{start}{}{end}'", parts.join("/"))
}

/// Makes, rewrites or removes one path, and whatever is in its way.
fn change_at_random(top: &Path, rng: &mut fastrand::Rng) {
    let path: PathBuf = (0..rng.usize(1..=3)).map(|_| NAMES[rng.usize(..NAMES.len())]).collect();
    for above in path.ancestors().skip(1) {
        let _ = fs::remove_file(top.join(above));
    }
    let path = top.join(path);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    let _ = fs::remove_dir_all(&path).or_else(|_| fs::remove_file(&path));
    match rng.u8(..6) {
        0 => {}
        1 => fs::create_dir(path).unwrap(),
        _ => fs::write(path, noise(rng.u64(..), [0, 9, 9, 5000][rng.usize(..4)])).unwrap(),
    }
}

#[test]
#[ignore = "needs rsync"]
fn syncing_gives_what_rsync_gives() {
    let mut compared = 0;
    for seed in 0..cases(12) {
        let (sandbox, mut rng) = (Sandbox::new(), fastrand::Rng::with_seed(seed));
        sandbox.ok("mkdir src theirs out; mkv6fs d.dsk");
        for _ in 0..5 {
            (0..25).for_each(|_| change_at_random(&sandbox.path("src"), &mut rng));
            let patterns: Vec<_> = (0..rng.usize(..4)).map(|_| random_pattern(&mut rng)).collect();
            let source = ["src", "src/."][seed as usize % 2];
            let flags = format!("-rc --delete {}", patterns.join(" "));
            let theirs = sandbox.run(&format!("rsync {flags} {source} theirs"));
            let ours = sandbox.run(&format!("v6cp {flags} {source} d.dsk:/"));
            if theirs.code != 0 || ours.code != 0 {
                // Something excluded is in the way. rsync then goes on, or removes it; we stop.
                ours.says(&["a directory"]);
                break;
            }
            sandbox.ok(&format!(
                "rm -rf in; v6cp -r d.dsk:/ in; diff -r theirs in # {flags} {source}
                 mkv6fs -f whole.dsk; v6cp -r src whole.dsk:/
                 v6cp {flags} whole.dsk:/{source} out; diff -r theirs out"
            ));
            compared += 1;
        }
        sandbox.assert_clean("d.dsk");
    }
    assert!(compared > 3 * cases(12), "{compared}");
}
