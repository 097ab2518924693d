//! What users of cp, ls, diff and coreutils type works, or is answered with the right command.

use crate::support::Sandbox;

fn with_disk() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("root/etc/passwd", "root::0:3::/:\nken::6:1::/usr/ken:\nwide::300:1::/:\n");
    sandbox.write("root/etc/group", "other::1:\nbin::3:\n");
    sandbox.ok("echo u > root/unix; echo f > f; mkv6fs d.dsk --from root");
    sandbox
}

fn field(sandbox: &Sandbox, path: &str, key: &str) -> String {
    sandbox.json(0, &format!("v6ls -d --json {path}"))[0][key].to_string()
}

fn owner(sandbox: &Sandbox, path: &str) -> String {
    format!("{}:{}", field(sandbox, path, "uid"), field(sandbox, path, "gid"))
}

#[test]
fn touch_takes_times_as_coreutils_does() {
    let sandbox = with_disk();
    for time in [
        "-d 19750718",
        "-d 750718",
        "-d '19750718 13:17'",
        "-t 07181317",
        "-t 7507181317",
        "-t 0107181317.05",
        "-t 197507181317",
        "-d @5",
        "-d '1975-07-18 13:17'",
    ] {
        let theirs = sandbox
            .ok(&format!("TZ=UTC touch {time} f; stat -c %Y f; v6edit d.dsk touch {time} /f"));
        assert_eq!(field(&sandbox, "d.dsk:/f", "mtime"), theirs.trim(), "{time}");
    }
    for seconds in ["-t 173059200", "-t 1700000000", "--time 19750718"] {
        sandbox.ok(&format!("v6edit d.dsk touch {seconds} /f"));
        assert!(seconds.ends_with(&field(&sandbox, "d.dsk:/f", "mtime")), "{seconds}");
    }
    sandbox.ok("v6edit --timestamp 1975-01-01 d.dsk touch -t 07180000 /f");
    assert_eq!(field(&sandbox, "d.dsk:/f", "mtime"), "174873600");
    sandbox.exits(0, "v6edit d.dsk touch -t 1212121212 /f").says(&["warning", "@1212121212"]);
    sandbox.exits(0, "v6cp --timestamp 19750718 f d.dsk:/g").says(&["warning", "write 1975-07-18"]);
    assert_eq!(field(&sandbox, "d.dsk:/g", "mtime"), "19750718");
}

#[test]
fn chmod_heeds_the_umask_as_coreutils_does() {
    let sandbox = with_disk();
    for (before, mode) in
        [("444", "+w"), ("666", "-w"), ("777", "=rw"), ("444", "a+w"), ("600", "666")]
    {
        let theirs = sandbox.ok(&format!(
            "chmod {before} f; chmod {mode} f || true; stat -c '\"%04a\"' f
             v6edit d.dsk chmod {before} /unix; v6edit --umask 022 d.dsk chmod {mode} /unix"
        ));
        assert_eq!(field(&sandbox, "d.dsk:/unix", "mode"), theirs.trim(), "{mode}");
    }
}

#[test]
fn crlf_gets_one_warning_or_is_converted() {
    let sandbox = with_disk();
    sandbox.write("src/a.c", "\u{feff}main()\r\n{}\r\n");
    sandbox.write("src/b.c", "x\r\n");
    sandbox.write("src/a.out", b"\x07\x01\r\n\0");
    let commands = [
        "v6cp -r FLAG src/. d.dsk:/",
        "v6edit d.dsk put -r FLAG src/. /",
        "mkv6fs -qf d.dsk --from src FLAG",
        "tar --owner=0 --group=0 -cf - -C src . | mkv6fs -qf d.dsk --from - FLAG",
    ];
    for command in commands {
        let ran = sandbox.exits(0, &command.replace("FLAG", ""));
        assert_eq!(ran.says(&["a.c and 1 more file", "--text"]).err.lines().count(), 1);
        sandbox.ok("v6diff d.dsk:/a.c src/a.c");
        assert_eq!(sandbox.exits(0, &command.replace("FLAG", "--text")).err, "");
        assert_eq!(sandbox.ok("v6cp d.dsk:/a.c -; v6diff d.dsk:/a.out src/a.out"), "main()\n{}\n");
    }
    assert_eq!(sandbox.exits(0, "v6cp src/a.out d.dsk:/").err, "");
}

#[test]
fn owners_are_known_by_the_names_in_the_image() {
    let sandbox = with_disk();
    sandbox.write("devices", "/dev/tty c 622 ken bin 0 0\n");
    sandbox.write(
        "proto",
        "/dev/null 99 2 d--755 ken 0 etc d--755 0 0 passwd ---644 0 0 root/etc/passwd $ $",
    );
    for (command, path, expected) in [
        ("v6cp --owner ken:bin f d.dsk:/", "d.dsk:/f", "6:3"),
        ("v6edit d.dsk chown root /f", "d.dsk:/f", "0:3"),
        ("v6edit d.dsk chgrp other /f", "d.dsk:/f", "0:1"),
        ("v6edit d.dsk chown root: /f", "d.dsk:/f", "0:3"),
        ("v6edit --owner 3 d.dsk mkdir /d", "d.dsk:/d", "3:0"),
        ("mkv6fs a.dsk --from root --owner ken -D devices", "a.dsk:/unix", "6:0"),
        ("true", "a.dsk:/dev/tty", "6:3"),
        ("mkv6fs b.dsk; v6cp -r --owner ken:other root/etc b.dsk:/", "b.dsk:/etc", "6:1"),
        (
            "mkv6fs c.dsk; v6edit c.dsk -f - <<< $'put -r root/. /\\nchown ken /unix'",
            "c.dsk:/unix",
            "6:0",
        ),
        ("mkv6fs p.dsk --proto proto", "p.dsk:/", "6:0"),
    ] {
        sandbox.ok(command);
        assert_eq!(owner(&sandbox, path), expected, "{command}");
    }
    assert!(sandbox.ok("v6ls -l --names a.dsk:/dev").contains(" ken bin "));
    assert_eq!(sandbox.json(0, "v6ls --names --json a.dsk:/dev")[0]["group"], "bin");
    assert!(sandbox.ok("v6ls --names -n a.dsk:/dev").contains(" 6 3 "));
    sandbox.refuses(1, "d.dsk", "v6cp --owner dmr f d.dsk:/", &["'dmr'", "/etc/passwd"]);
    sandbox.refuses(1, "d.dsk", "v6edit d.dsk chgrp wheel /f", &["'wheel'", "/etc/group"]);
    sandbox.refuses(1, "d.dsk", "v6edit d.dsk chown wide /f", &["300"]);
    sandbox.exits(1, "mkv6fs e.dsk -D devices").says(&["devices:1", "'ken'"]);
}

#[test]
fn a_slip_is_answered_with_the_right_command() {
    let sandbox = with_disk();
    for (code, command, answer) in [
        (1, "v6ls d.dsk /etc", "v6ls d.dsk:/etc"),
        (2, "v6stat d.dsk /unix", "v6stat d.dsk:/unix"),
        (2, "v6edit d.dsk cat /f", "v6cp d.dsk:/f -"),
        (2, "v6edit d.dsk get /etc/f g", "v6cp -r d.dsk:/etc/f g"),
        (2, "v6edit d.dsk cp -r /a '/b c'", "v6cp -r d.dsk:/a 'd.dsk:/b c'"),
        (8, "v6fsck -o - d.dsk", "./-"),
        (2, "v6edit rm d.dsk:/unix", "v6edit d.dsk rm d.dsk:/unix"),
        (2, "v6cp -avz root/ d.dsk:/", "v6cp -av root/. d.dsk:/"),
        (1, "v6cp d.dsk d.dsk:/x", "d.dsk:/PATH"),
        (1, "cp d.dsk e.dsk; v6edit d.dsk rm -f e.dsk:/unix", "another image"),
    ] {
        sandbox.refuses(code, "d.dsk", command, &[answer]);
    }
    assert_eq!(sandbox.ok("v6edit d.dsk rm -fv d.dsk:/unix; v6ls d.dsk"), "removed /unix\netc\n");
}

#[test]
fn the_usual_flags_work() {
    let sandbox = with_disk();
    sandbox.ok("v6diff -ru d.dsk root");
    assert_eq!(
        sandbox.ok("v6edit -v d.dsk put f root/unix /etc"),
        "copied /etc/f\ncopied /etc/unix\n"
    );
    assert_eq!(
        sandbox.ok("v6edit d.dsk -f - <<< $'mv -v /unix /u\\nmkdir /d'"),
        "renamed /unix -> /u\n"
    );
    assert_eq!(sandbox.ok("v6ls --color -d d.dsk:/d"), "\x1b[01;34m/d\x1b[0m\n");
    assert_eq!(sandbox.ok("v6ls --color=auto -d d.dsk:/d"), "/d\n");
    let help = sandbox.ok("v6cp --help");
    let places =
        ["--delete ", "--quiet", "Rare options", "--undo-dir"].map(|it| help.find(it).unwrap());
    assert!(places.is_sorted(), "{help}");
}

#[test]
fn an_image_can_go_to_an_empty_file_or_to_stdout() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs --timestamp 0 a.dsk 100; t=$(mktemp -p .); mkv6fs --timestamp 0 $t 100; cmp a.dsk $t
                mkv6fs --timestamp 0 - 100 | cmp - a.dsk; test ! -e ./-");
    sandbox.exits(0, "mkv6fs x.dsk.gz 100").says(&["warning", "not compressed"]);
}

#[test]
fn our_own_rl01_grows_into_an_rl02() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk rl01; cp a.dsk b.dsk; v6edit a.dsk resize rl02");
    assert_eq!(sandbox.read("a.dsk").len(), 20_480 * 512);
    sandbox.assert_clean("a.dsk");
    for size in ["-N 8000", "20470", "5000"] {
        sandbox.ok(&format!("cp a.dsk c.dsk; v6edit c.dsk resize {size}"));
        assert_eq!(sandbox.read("c.dsk").len(), 20_480 * 512, "{size}");
    }
    sandbox.ok("echo table | dd of=b.dsk bs=512 seek=10220 conv=notrunc");
    sandbox.refuses(1, "b.dsk", "v6edit b.dsk resize rl02", &["--force"]);
}

#[test]
#[ignore = "needs root and a loop device"]
fn a_block_device_is_filled_when_no_size_is_given() {
    for (size, blocks) in [("1M", 2048), ("10M", 20_480), ("40M", 65_535)] {
        let summary = Sandbox::new().json(0, &format!(
            "truncate -s {size} disk; device=$(losetup -f --show disk); trap 'losetup -d $device' EXIT
             export XDG_STATE_HOME=$PWD; mkv6fs $device; mkv6fs $device && exit 9; v6stat --json $device"
        ));
        assert_eq!(summary["blocks"], blocks);
    }
}

#[test]
fn the_smallest_size_can_have_room_to_spare() {
    let sandbox = Sandbox::new();
    (0..30).for_each(|n| sandbox.write(&format!("tree/{n}"), [1; 1500]));
    for (command, blocks, inodes) in [
        ("mkv6fs -f a.dsk min+200 --from tree", 200, 200),
        ("mkv6fs -f a.dsk min+10% --from tree", 10, 4),
        ("v6edit a.dsk resize min+50", 50, 50),
    ] {
        let summary = sandbox.json(0, &format!("{command}; v6stat --json a.dsk"));
        assert_eq!(summary["free_blocks"], blocks, "{command}");
        assert!(
            (inodes..inodes + 20).contains(&summary["free_inodes"].as_u64().unwrap()),
            "{command}"
        );
        sandbox.assert_clean("a.dsk");
    }
}

#[test]
fn an_image_is_built_from_another_and_its_boot_block_can_count() {
    let sandbox = with_disk();
    sandbox.ok("v6edit d.dsk -f - <<< $'mknod /tty c 1 2\\nln /unix /rkunix\\nchown 6:1 /unix'
                mkv6fs plain.dsk --from d.dsk; v6diff d.dsk plain.dsk
                mkv6fs etc.dsk --from d.dsk:/etc; v6diff d.dsk:/etc etc.dsk
                printf program | v6cp - d.dsk:/boot; v6edit d.dsk boot d.dsk:/boot
                mkv6fs a.dsk 99 --from d.dsk --boot d.dsk:/boot; mkv6fs -f d.dsk 99 --from d.dsk --boot d.dsk
                cmp -n 512 a.dsk d.dsk; v6ls --mtree --also boot a.dsk > golden; v6diff --also boot golden d.dsk");
    assert!(sandbox.read("a.dsk").starts_with(b"program\0"));
    assert_eq!(sandbox.json(0, "v6stat --json a.dsk")["boot_program"], true);
    assert_eq!(sandbox.json(0, "v6stat --json plain.dsk")["boot_program"], false);
    sandbox.ok("v6edit d.dsk boot f; v6diff golden d.dsk");
    sandbox.exits(1, "v6diff --also boot golden d.dsk").says(&["/: boot differs"]);
    sandbox.exits(2, "v6diff --also boot root d.dsk").says(&["has no boot block"]);
}

#[test]
fn bash_completes_paths_in_an_image() {
    let sandbox = with_disk();
    sandbox.ok("v6edit d.dsk mkdir -p '/a b/c'");
    for (line, offers) in [
        ("v6ls d.dsk:/etc/pa", "/etc/passwd"),
        ("v6cp -r d.dsk:/e", "/etc/"),
        ("v6cp d.dsk:", "/etc/ /unix /a\\ b/"),
        ("v6edit d.dsk rm /u", "/unix"),
        ("mkv6fs x --from=d.dsk:/e", "/etc/"),
        ("v6ls d.dsk:/a\\ b/", "/a\\ b/c/"),
    ] {
        let tool = line.split(' ').next().unwrap();
        let completed = sandbox.ok(&format!(
            "set +e; eval \"$({tool} --completions bash)\"; COMP_WORDBREAKS=' :'; COMP_LINE='{line}'
             COMP_POINT=${{#COMP_LINE}}; $(complete -p {tool} | sed 's/.*-F //; s/ .*//'); echo ${{COMPREPLY[@]}}"
        ));
        assert_eq!(completed.trim(), offers, "{line}");
    }
}

/// Types into a program in tmux once it prompts, and waits until its screen shows something.
///
/// Each call has its own socket, because `kill-server` returns while the server still listens.
fn wait_on_terminal(sandbox: &Sandbox, program: &str, prompt: &str, keys: &str, wanted: &str) {
    sandbox.ok(&format!(
        "tmux() {{ command tmux -S socket.$$ \"$@\"; }}; trap 'tmux capture-pane -p; tmux kill-server' EXIT
         await() {{ for _ in $(seq 600); do tmux capture-pane -p | grep -F \"$1\" > /dev/null && return; sleep 0.1; done; false; }}
         HOME=$PWD tmux new-session -d -x 200 {program}; await '{prompt}'; tmux send-keys {keys}; await '{wanted}'"
    ));
}

#[test]
#[ignore = "needs tmux, zsh and fish"]
fn each_shell_completes_into_an_image_on_a_terminal() {
    let sandbox = with_disk();
    sandbox.ok("{ v6ls --completions bash; echo PS1=ready:; } > .bashrc; mkdir -p z .config/fish; v6ls --completions zsh > z/_v6ls
                echo 'fpath=(~/z $fpath); autoload compinit; compinit -u; PS1=ready:' > .zshrc
                mkdir -p .local/share/fish/generated_completions; v6ls --completions fish > .config/fish/config.fish
                echo 'function fish_prompt; echo ready:; end' >> .config/fish/config.fish");
    for shell in ["bash", "zsh", "fish"] {
        let keys = "'v6ls --recurs' Tab 'd.dsk:/e' Tab pa Tab";
        wait_on_terminal(
            &sandbox,
            &format!("{shell} -i"),
            "ready:",
            keys,
            "v6ls --recursive d.dsk:/etc/passwd",
        );
    }
}

#[test]
#[ignore = "needs tmux"]
fn a_slow_pipe_shows_progress_on_a_terminal() {
    let program = "'(head -c 3072 /dev/zero; read x) | v6cp - d.dsk:/slow'";
    wait_on_terminal(&with_disk(), program, "", "''", "3.00 KiB");
}
