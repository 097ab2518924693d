//! The manual and the docs say what the tools do, and installing works.

use std::collections::BTreeSet;
use std::fs;

use v6fs::check::Code;

use crate::support::{PROJECT, Sandbox, TOOLS, tools_directory};

fn read(path: &str) -> String {
    fs::read_to_string(format!("{PROJECT}/{path}")).unwrap()
}

fn page_of(tool: &str) -> String {
    read(&format!("man/{tool}.{}", if matches!(tool, "mkv6fs" | "v6fsck") { 8 } else { 1 }))
}

/// The flags in the lists of a page, as they are typed.
fn flags_in_page(page: &str) -> BTreeSet<String> {
    let mut flags = BTreeSet::new();
    for item in page.lines().filter(|line| line.starts_with(".It Fl") || line.starts_with(".It Ic"))
    {
        let mut is_flag = false;
        for word in item.split(' ').filter(|word| !matches!(*word, "," | "|")) {
            match word {
                "Fl" | "Ar" | "Cm" | "Ns" | "Oc" | "Oo" | "Op" => is_flag = word == "Fl",
                _ if !is_flag => {}
                long if long.starts_with('-') => drop(flags.insert(format!("-{long}"))),
                letters => flags.extend(letters.chars().map(|letter| format!("-{letter}"))),
            }
        }
    }
    flags
}

/// The flags that bash would complete, those of subcommands included.
fn flags_of_tool(sandbox: &Sandbox, tool: &str) -> BTreeSet<String> {
    let script = sandbox.ok(&format!("{tool} --completions bash"));
    let lists = script.lines().filter_map(|line| line.trim().strip_prefix("opts="));
    lists
        .flat_map(|list| list.trim_matches('"').split(' '))
        .filter(|it| it.starts_with('-'))
        .map(Into::into)
        .collect()
}

#[test]
fn each_page_has_just_the_flags_of_its_tool() {
    let sandbox = Sandbox::new();
    let shared = flags_in_page(&read("man/v6fs.7"));
    let mut unused = shared.clone();
    for tool in TOOLS {
        let flags = flags_of_tool(&sandbox, tool);
        let mut listed = flags_in_page(&page_of(tool));
        listed.extend(shared.intersection(&flags).cloned());
        assert_eq!(listed, flags, "{tool}");
        unused.retain(|flag| !flags.contains(flag));
    }
    assert_eq!(unused, BTreeSet::new());
}

#[test]
fn each_problem_code_is_in_the_manual_with_its_risk() {
    let page = page_of("v6fsck");
    let listed: Vec<_> = page.lines().filter_map(|line| line.strip_prefix(".It Li ")).collect();
    let codes = Code::ALL
        .iter()
        .map(|code| format!("{code}{}", if code.is_safe() { "" } else { " No (unsafe)" }));
    assert_eq!(listed, codes.collect::<Vec<_>>());
}

pub fn run_examples_of(tool: &str) {
    let commands: Vec<_> = page_of(tool)
        .lines()
        .filter_map(|it| Some(it.strip_prefix("$ ")?.replace("\\e", "\\")))
        .collect();
    assert!(commands.len() > 3, "{tool}");
    // Each on its own, since `set -e` overlooks a failure before `&&`.
    let sandbox = Sandbox::new();
    commands.iter().for_each(|command| drop(sandbox.ok(command)));
}

#[test]
fn the_examples_in_the_manual_run() {
    TOOLS.into_iter().filter(|&tool| tool != "v6mount").for_each(run_examples_of);
}

pub fn blocks_in(path: &str, language: &str) -> Vec<String> {
    let text = read(path);
    let blocks = text.split("```").skip(1).step_by(2);
    blocks
        .filter_map(|block| Some(block.strip_prefix(language)?.strip_prefix('\n')?.to_owned()))
        .collect()
}

#[test]
fn the_examples_in_the_readme_run() {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("cp -r '{PROJECT}/man' ."));
    let (first, session) =
        (blocks_in("README.md", "sh").remove(0), blocks_in("README.md", "console").concat());
    let demo = first.lines().next().unwrap().replace("cargo run --bin ", "").replace(" -- ", " ");
    assert!(sandbox.ok(&demo).contains("v6fsck.8"));
    let commands: Vec<_> = session.lines().filter_map(|line| line.strip_prefix("$ ")).collect();
    assert!(commands.len() > 8);
    // The line that needs the tape is the one that `simh` follows.
    let (with_tape, others): (Vec<&&str>, Vec<_>) =
        commands.iter().partition(|it| it.contains(".tap"));
    assert_eq!(with_tape, [&blocks_in("docs/emulator.md", "sh")[0].trim()]);
    others.into_iter().for_each(|command: &&str| drop(sandbox.ok(command)));
}

#[test]
#[ignore = "needs make and git"]
fn the_recipes_for_golden_images_run() {
    let (sandbox, page) = (Sandbox::new(), "docs/golden-images.md");
    sandbox.write("Makefile", blocks_in(page, "make").concat());
    sandbox.ok(&blocks_in(page, "sh").concat());
    let workflow = blocks_in(page, "yaml").concat();
    let steps: Vec<_> =
        workflow.lines().filter_map(|line| line.split_once("- run: ")).map(|it| it.1).collect();
    let check = steps
        .into_iter()
        .filter(|step| !step.starts_with("cargo install"))
        .collect::<Vec<_>>()
        .join("\n");
    sandbox.ok("mkdir root/tmp; echo > 'root/a b'; make bless; git init -q; git add root devices Makefile root.mtree
                git -c user.name=a -c user.email=a@example.org commit -qm a; git clone -q . clone");
    sandbox.ok(&format!("cd clone; {check}; v6ls -d root.dsk:/tmp 'root.dsk:/a b'"));
    sandbox.exits(2, &format!("chmod +x root/etc/motd; {check}")).says(&["/etc/motd: mode"]);
    sandbox
        .exits(2, &format!("echo changed > root/etc/motd; {check}"))
        .says(&["/etc/motd: content"]);
}

/// Runs the commands of a page in turn. What the page shows under each must be in what it prints.
fn follow(page: &str) {
    let sandbox = Sandbox::new();
    let (mut command, mut printed) = ("", String::new());
    let session = blocks_in(page, "console").concat();
    for line in session.lines() {
        if let Some(next) = line.strip_prefix("$ ") {
            let ran = sandbox.exits(0, next);
            (command, printed) = (next, ran.out + &ran.err);
        } else {
            assert!(line == "..." || printed.contains(line), "{command}\n{line}\n{printed}");
        }
    }
    assert!(!command.is_empty());
}

#[test]
#[ignore = "needs dosfstools and mtools"]
fn the_page_for_students_shows_what_the_tools_print() {
    follow("docs/inside.md");
}

#[test]
fn the_page_on_parity_shows_what_the_tools_print() {
    follow("docs/parity.md");
}

#[test]
#[ignore = "needs mandoc"]
fn the_pages_are_clean() {
    assert_eq!(Sandbox::new().ok(&format!("mandoc -Tlint '{PROJECT}'/man/*")), "");
}

#[test]
#[ignore = "needs make, and util-linux's mkfs and fsck"]
fn once_installed_mkfs_and_fsck_know_the_type() {
    let sandbox = Sandbox::new();
    let built = tools_directory().display();
    sandbox.ok(&format!(
        "make -C '{PROJECT}' install BUILT='{built}' PREFIX=/opt/v6 DESTDIR=\"$PWD/stage\""
    ));
    sandbox.ok("cd stage/opt/v6/share; test -s man/man8/fsck.v6.8 -a -s man/man5/v6fs.5 -a -s zsh/site-functions/_v6cp");
    let path = "PATH=$PWD/stage/opt/v6/sbin:/usr/sbin:/sbin:/usr/bin:/bin";
    sandbox.ok(&format!("{path}; mkfs -t v6 a.dsk 400; fsck -t v6 -n $PWD/a.dsk"));
    sandbox.exits(1, &format!("{path}; printf '\\7' | dd of=a.dsk bs=1 seek=1026 conv=notrunc; fsck -t v6 -a $PWD/a.dsk"));
    sandbox.assert_clean("a.dsk");
}
