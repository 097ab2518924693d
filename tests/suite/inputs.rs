//! Tar archives, device tables and prototypes, and the ways in which people save text.

use crate::support::raw::Raw;
use crate::support::{Sandbox, noise};

const TABLE: &str = "# name type mode uid gid major minor start inc count\n/dev d 755 0 0 - - - - -\n\
    /dev/mem c 640 3 1 8 0 0 0 -\n/dev/tty c 622 0 0 3 0 0 1 3\n/dev/rk b 600 0 0 0 1 1 1 4\n\
    /dev/odd c 666 0 0 5 10 2 3 5\n/dev/one c 666 0 0 5 10 - - 2\n/café f 4711 200 7 - - - - -\n";
const PROTOTYPE: &str = "/dev/null\n300 2 : sizes\nd--755 3 1\ncafé -u-711 200 7 big\ndev d--755 0 0\n\tmt c--666 0 0 12 200\n\t$\n$\n";

fn member(archive: &mut tar::Builder<Vec<u8>>, kind: u8, name: &str, link: &str, bytes: &[u8]) {
    let mut header = tar::Header::new_gnu();
    header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
    header.as_old_mut().linkname[..link.len()].copy_from_slice(link.as_bytes());
    header.set_entry_type(tar::EntryType::new(kind));
    header.set_size(bytes.len() as u64);
    header.set_mode(0o640);
    header.set_uid(if name.contains("wide") { 1000 } else { 200 });
    header.set_gid(7);
    header.set_mtime(1234);
    header.set_device_major(12).and_then(|()| header.set_device_minor(200)).unwrap();
    header.set_cksum();
    archive.append(&header, bytes).unwrap();
}

fn archive(members: &[(u8, &str, &str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    members
        .iter()
        .for_each(|&(kind, name, link, bytes)| member(&mut archive, kind, name, link, bytes));
    archive.into_inner().unwrap()
}

#[test]
fn a_tar_brings_owners_devices_and_links_without_root() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.tar",
        archive(&[
            (b'1', "early", "no/parents/f", b""),
            (b'0', "no/parents/f", "", b"old"),
            (b'0', "/no/parents/f", "", b"data"),
            (b'1', "./late", "./no/parents/f", b""),
            (b'3', "mt", "", b""),
            (b'0', "wide1", "", b""),
            (b'0', "wide2", "", b""),
        ]),
    );
    let made = sandbox.exits(0, "mkv6fs -q a.dsk --from a.tar");
    assert_eq!(made.says(&["over 255", "2 files"]).err.lines().count(), 1);
    let expected = "-rw-r----- 3 200 7       4 1970-01-01 00:20 /early\n\
                    -rw-r----- 3 200 7       4 1970-01-01 00:20 /late\n\
                    crw-r----- 1 200 7 12, 200 1970-01-01 00:20 /mt\n\
                    -rw-r----- 1   0 7       0 1970-01-01 00:20 /wide1\n";
    assert_eq!(sandbox.ok("v6ls -l a.dsk:/{early,late,mt,wide1}"), expected);
    sandbox.assert_clean("a.dsk");
}

#[test]
fn a_bad_tar_is_refused_with_its_cause() {
    let sandbox = Sandbox::new();
    let whole = archive(&[(b'0', "f", "", &noise(1, 2000))]);
    let cases = [
        (archive(&[(b'0', "a/../../x", "", b"")]), "climbs out"),
        (archive(&[(b'1', "l", "gone", b"")]), "lacks"),
        (archive(&[(b'2', "l", "/etc", b""), (b'0', "l/f", "", b"")]), "not a directory"),
        (archive(&[(b'2', "l", "f", b"")]), "symlink"),
        (whole[..1500].to_vec(), "cut short"),
        (whole[..2560].to_vec(), "cut short"),
        (noise(1, 3000), "not a directory, or a tar"),
        (Vec::new(), "empty"),
    ];
    for (bytes, words) in cases {
        sandbox.write("a.tar", bytes);
        sandbox.refuses(1, "a.dsk", "mkv6fs a.dsk --from a.tar", &[words]);
    }
    sandbox.write("a.tar", whole);
    sandbox.refuses(1, "a.dsk", "gzip < a.tar | head -c -3 | mkv6fs a.dsk --from -", &["stdin"]);
}

#[test]
#[ignore = "needs GNU tar, bsdtar and git"]
fn every_kind_of_tar_gives_the_image_that_the_directory_gives() {
    let sandbox = Sandbox::new();
    sandbox.write(&format!("t/{}f", "long_directory/".repeat(9)), noise(1, 5000));
    sandbox.ok("cd t; echo x > é; truncate -s 300000 sparse; seq 900 >> sparse; truncate -s 700000 sparse; chmod -R u=rwX,go=rX .
                git init -q ../git; git -C ../git --work-tree=../t add -A; git -C ../git -c user.name=n -c user.email=e commit -qm m");
    let options = "-qf --timestamp 9 --owner 0:0 --umask 022";
    sandbox.ok(&format!("mkv6fs dir.dsk {options} --from t"));
    let writers = [
        "tar -c",
        "tar -cS",
        "tar -cz --format=ustar",
        "tar -cS --format=posix",
        "tar -cS --format=posix --sparse-version=0.0",
        "tar -cS --format=posix --sparse-version=0.1",
        "tar -c --label=volume",
        "bsdtar -c",
        "bsdtar -cz --format=pax",
    ];
    let commands = writers.map(|writer| format!("LC_ALL=C.UTF-8 {writer} -f - -C t ."));
    for command in commands.iter().map(String::as_str).chain(["git -C git archive HEAD"]) {
        sandbox.ok(&format!("{command} | mkv6fs tar.dsk {options} --from -; cmp dir.dsk tar.dsk"));
    }
}

#[test]
fn image_to_tar_to_image_loses_nothing() {
    let sandbox = Sandbox::new();
    let deep = "fourteen_bytes/".repeat(9);
    sandbox.ok(&format!(r"mkv6fs a.dsk 300; v6edit a.dsk mkdir -p {deep}; (head -c 999999 /dev/zero; echo end) | v6cp --sparse - a.dsk:/{deep}holes
        head -c 2000 /dev/zero | v6cp - a.dsk:/zeros; v6edit a.dsk ln {deep}holes /$'\xe9\b \n'; v6edit a.dsk mknod /mt b 255 255
        v6edit a.dsk chown -R 255:3 /; v6edit a.dsk chmod 7001 /zeros; v6edit a.dsk touch -a -t 4294967295 /zeros /
        v6cp -r --tar a.dsk:/ a.tgz; mkv6fs b.dsk 300 --from a.tgz; v6diff a.dsk b.dsk"));
    let facts = |image: &str| {
        sandbox.ok(&format!(
            "v6ls -R --json {image} | sed 's/\"inode\":[0-9]*//'; v6fsck {image} | cut -d: -f2"
        ))
    };
    assert_eq!(facts("a.dsk"), facts("b.dsk"));
}

#[test]
fn later_layers_win_and_device_tables_come_last() {
    let sandbox = Sandbox::new();
    sandbox.write("table", "/d/b f 600 5 6 - - - - -\n");
    let list = sandbox.ok("mkdir -p one/d one/x two/d; echo 1 | tee one/d/a one/d/b one/x/y; echo 22 | tee two/d/b two/x; ln -s a one/d/c; touch two/d/c
        mkv6fs a.dsk -D table -d one -d two --owner 1:1 --timestamp 0; v6ls -l 'a.dsk:/d/*' a.dsk:/x");
    let expected = "-rw-r--r-- 1 1 1 2 1970-01-01 00:00 /d/a\n-rw------- 1 5 6 3 1970-01-01 00:00 /d/b\n\
                    -rw-r--r-- 1 1 1 0 1970-01-01 00:00 /d/c\n-rw-r--r-- 1 1 1 3 1970-01-01 00:00 /x\n";
    assert_eq!(list, format!("1\n22\n{expected}"));
}

fn devices(sandbox: &Sandbox) -> Vec<String> {
    let list = sandbox.json(0, "mkv6fs -qf a.dsk -D table; v6ls --json a.dsk:/dev");
    let line = |it: &serde_json::Value| {
        ["path", "mode", "uid", "gid", "major", "minor"]
            .map(|key| it[key].to_string().replace('"', ""))
            .join(" ")
    };
    list.as_array().unwrap().iter().map(line).collect()
}

#[test]
fn a_device_table_makes_ranges_that_end_before_count() {
    let sandbox = Sandbox::new();
    sandbox.write("table", TABLE);
    let expected = [
        "mem 0640 3 1 8 0",
        "odd2 0666 0 0 5 14",
        "odd3 0666 0 0 5 17",
        "odd4 0666 0 0 5 20",
        "one 0666 0 0 5 10",
        "rk1 0600 0 0 0 1",
        "rk2 0600 0 0 0 2",
        "rk3 0600 0 0 0 3",
        "tty0 0622 0 0 3 0",
        "tty1 0622 0 0 3 1",
        "tty2 0622 0 0 3 2",
    ];
    assert_eq!(devices(&sandbox), expected.map(|line| format!("/dev/{line}")));
}

#[test]
#[ignore = "needs genext2fs and debugfs"]
fn a_device_table_gives_the_nodes_that_genext2fs_gives() {
    let sandbox = Sandbox::new();
    sandbox.write("table", TABLE);
    let listing =
        sandbox.ok("genext2fs -b 200 -N 40 -D table e.img; debugfs -R 'ls -p /dev' e.img");
    let mut theirs = Vec::new();
    for fields in listing
        .lines()
        .map(|line| line.split('/').collect::<Vec<_>>())
        .filter(|it| it.len() > 5 && !it[5].starts_with('.'))
    {
        let stat = sandbox.ok(&format!("debugfs -R 'stat /dev/{}' e.img", fields[5]));
        let (major, minor) = stat
            .split("number: ")
            .nth(1)
            .unwrap()
            .split(' ')
            .next()
            .unwrap()
            .split_once(':')
            .unwrap();
        let [major, minor] = [major, minor].map(|number| number.parse::<u8>().unwrap());
        theirs.push(format!(
            "/dev/{} {} {} {} {major} {minor}",
            fields[5],
            &fields[2][2..],
            fields[3],
            fields[4]
        ));
    }
    theirs.sort();
    assert_eq!(devices(&sandbox), theirs);
}

#[test]
fn a_prototype_gives_sizes_and_files_of_any_length() {
    let sandbox = Sandbox::new();
    sandbox.write("proto", PROTOTYPE);
    sandbox.write("big", noise(1, 100_000));
    let list = sandbox.ok("mkv6fs a.dsk --proto proto --timestamp 0; v6cp a.dsk:/café - | cmp - big; v6ls -ld a.dsk:/{,café,dev/mt}");
    assert_eq!(
        list,
        "drwxr-xr-x 3   3 1      64 1970-01-01 00:00 /\n-rws--x--x 1 200 7  100000 1970-01-01 00:00 /café\n\
                      crw-rw-rw- 1   0 0 12, 200 1970-01-01 00:00 /dev/mt\n"
    );
    assert_eq!(Raw(sandbox.read("a.dsk")).data_area(), 4..300);
}

#[test]
fn a_bad_line_is_an_error_with_file_line_and_cause() {
    let sandbox = Sandbox::new();
    let (table, proto, mtree) =
        ("mkv6fs a.dsk -D in", "mkv6fs a.dsk --proto in", "v6diff in . || exit $(($? - 1))");
    let cases = [
        (table, "/x c", "2 fields"),
        (table, "/x c 644 0 0 1", "a major and a minor"),
        (table, "/x p 644 0 0 - - - - -", "type 'p'"),
        (table, "/x c 648 0 0 1 1 - - -", "mode '648'"),
        (table, "/x c 644 256 0 1 1 - - -", "uid '256'"),
        (table, "/x c 644 0 0 - - - - -", "major"),
        (table, "/x c 644 0 0 1 250 0 1 9", "minor number of /x6"),
        (table, "/ c 644 0 0 1 1 - - -", "type dir"),
        (table, "/../x d 755 0 0 - - - - -", "climbs out"),
        (proto, "b 100 1 d--755 0 0 f ---644 0 0 gone $", "gone"),
        (proto, "b 100 1 d--758 0 0 $", "'d--758'"),
        (proto, "b 70000 1 d--755 0 0 $", "'70000'"),
        (proto, "b 100 1 d--755 0 0 d d--755 0 0 $", "ends"),
        (proto, "b 100 1 d--755 0 0 $ more", "'more'"),
        (proto, "b 100 1 d--755 0 0 a/b d--755 0 0 $ $", "'a/b'"),
        (mtree, "./f type=file colour=red", "'colour'"),
        (mtree, "./f type=file size=big", "size 'big'"),
        (mtree, "./f type=file sha256=12", "64 hex"),
        (mtree, "./f\\9 type=file", "escape"),
        (mtree, "./f mode=644", "no type"),
    ];
    for (command, line, cause) in cases {
        sandbox.write("in", format!("\r\n\n{line}\n"));
        sandbox.refuses(1, "a.dsk", command, &["in:3: ", cause]);
    }
}

#[test]
fn text_gives_the_same_result_however_it_was_saved() {
    let sandbox = Sandbox::new();
    sandbox.ok("seq 50 > big; mkv6fs base.dsk --timestamp 0");
    let manifest = sandbox
        .ok("cp base.dsk m.dsk; v6edit --timestamp 0 m.dsk put big /café; v6ls --mtree m.dsk");
    let uses = [
        (TABLE, "mkv6fs -qf a.dsk --timestamp 0 -D in; cksum a.dsk"),
        (PROTOTYPE, "mkv6fs -qf a.dsk --timestamp 0 --proto in; cksum a.dsk"),
        (
            "mkdir café\n# note\nput big \\\n'café/a'\n",
            "cp base.dsk a.dsk; v6edit --timestamp 0 a.dsk -f in; cksum a.dsk",
        ),
        (&manifest, "v6diff in m.dsk; v6diff in base.dsk || [ $? = 1 ]"),
    ];
    let utf16 = |text: String, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    for (text, command) in uses {
        sandbox.write("in", text);
        let expected = sandbox.ok(command);
        let variants = [
            format!("\u{feff}{text}").into_bytes(),
            text.replace('\n', "\r\n").into(),
            text.replace('\n', "\r").into(),
            text.replace(' ', "\t").into(),
            format!("\n \n{}\n\n", text.replace('\n', " \t\n")).into(),
            text.trim_end().into(),
            utf16(format!("\u{feff}{}", text.replace('\n', "\r\n")), u16::to_le_bytes),
            utf16(format!("\u{feff}{text}"), u16::to_be_bytes),
            utf16(text.into(), u16::to_le_bytes),
        ];
        for (number, variant) in variants.into_iter().enumerate() {
            sandbox.write("in", variant);
            assert_eq!(sandbox.ok(command), expected, "variant {number} of {command}");
        }
    }
}
