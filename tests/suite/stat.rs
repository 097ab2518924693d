//! v6stat.

use serde_json::{Value, json};

use crate::support::raw::{Raw, block_at};
use crate::support::{Sandbox, noise};

fn with_image() -> (Sandbox, Raw) {
    let sandbox = Sandbox::new();
    sandbox.write("tree/huge", noise(1, 1_000_000));
    sandbox.ok("mkv6fs a.dsk 4000 --from tree --interleave 3:24; v6edit a.dsk --sparse truncate -s 9000 /holes");
    let raw = Raw(sandbox.read("a.dsk"));
    (sandbox, raw)
}

#[test]
fn index_designs_give_the_textbook_values() {
    let sandbox = Sandbox::new();
    let shape = |shape: &str| sandbox.json(0, &format!("v6stat --json --index {shape}"));
    let route = |name: &str, byte: u64| {
        let route = &shape(&format!("{name} --byte {byte}"))["route"];
        (route["pointer"].as_u64().unwrap(), route["slots"].clone())
    };
    assert_eq!(
        ["v6", "v6-small", "pintos", "512,4,3,2,1", "4096,4,16384"]
            .map(|it| shape(it)["largest_file"].clone()),
        [16_777_215, 4096, 71_680, 8_521_216, 64 << 20]
    );
    assert_eq!(
        ["single", "double", "triple"]
            .map(|it| shape("512,4,3,2,1")[it]["first_needed_at"].clone()),
        [json!(1537), json!(132_609), Value::Null]
    );
    assert_eq!([2, 542, 1800].map(|block| route("v6", 512 * block).0), [0, 2, 7]);
    assert_eq!(
        [9000, 26_000, 90_000, 900_000, 9_000_000].map(|byte| route("bsd42", byte).0 + 1),
        [3, 7, 13, 13, 14]
    );
    assert_eq!(
        [6, 3074].map(|block| route("4096,4,4,1,1", 4096 * block)),
        [(4, json!([2])), (5, json!([1, 1022]))]
    );
    assert_eq!(route("4096,4,0,0,1", 4096 * 3074), (0, json!([3, 2])));
    sandbox.exits(1, "v6stat --index pintos --byte 71680").says(&["past"]);
    for bad in ["512,0,1", "512,4,0", "512,4", "ext9", "4294967295,1,1,1,1,1"] {
        sandbox.exits(2, &format!("v6stat --index {bad}"));
    }
}

#[test]
fn inodes_are_found_in_the_table() {
    let (sandbox, _) = with_image();
    sandbox.exits(0, "v6stat a.dsk --inode 256; v6stat a.dsk --inode 345").says(&[
        "block 17, slot 15",
        "block 23, slot 8",
        "free",
    ]);
    assert_eq!(sandbox.ok("v6stat a.dsk --inode 2"), sandbox.ok("v6stat a.dsk:/huge"));
    sandbox.exits(1, "v6stat a.dsk --inode 0").says(&["1 to 1360"]);
}

#[test]
fn the_steps_to_a_byte_end_at_its_block() {
    let (sandbox, raw) = with_image();
    let blocks = raw.blocks(2);
    let route = &sandbox.json(0, "v6stat --json a.dsk:/huge --byte 921601")["route"];
    assert_eq!((&route["slots"], &route["offset"]), (&json!([0, 8]), &json!(1)));
    assert_eq!(route["blocks"], json!([blocks.indexes[7], blocks.indexes[8], blocks.data[&1800]]));
    assert_eq!(
        sandbox.json(0, "v6stat --json a.dsk:/huge")["blocks"].as_array().unwrap().len(),
        blocks.all().count()
    );
    sandbox.exits(0, "v6stat a.dsk:/holes --byte 8000").says(&["a hole"]);
    sandbox.exits(1, "v6stat a.dsk:/holes --byte 9000").says(&["past the end"]);
}

#[test]
fn each_block_has_its_owner_and_the_map_covers_all() {
    let (sandbox, raw) = with_image();
    let (blocks, (groups, free)) = (raw.blocks(2), raw.chain().unwrap());
    let kinds = [
        (0, "boot"),
        (1, "superblock"),
        (17, "inodes"),
        (87, "directory"),
        (blocks.indexes[7], "indirect"),
        (blocks.data[&5], "file"),
        ((groups[1] / 512) as u16, "free-chain"),
        (3999, "free"),
    ];
    for (block, kind) in kinds {
        let found = sandbox.json(0, &format!("v6stat --json a.dsk --block {block}"));
        let hex: String = raw.0[block_at(block)].iter().map(|byte| format!("{byte:02x}")).collect();
        assert!(found["kind"] == kind && found["hex"] == hex, "{block}: {found}");
    }
    sandbox
        .exits(0, &format!("v6stat a.dsk --block {}", blocks.data[&5]))
        .says(&["logical block 5 of inode 2 (/huge)"]);
    let map = sandbox.json(0, "v6stat --json --map --svg map.svg a.dsk");
    let runs = map["runs"].as_array().unwrap().iter();
    let count = |prefix| {
        runs.clone()
            .filter(|it| it["kind"].as_str().unwrap().starts_with(prefix))
            .map(|it| it["count"].as_u64().unwrap())
            .sum::<u64>()
    };
    assert_eq!([count(""), count("free"), count("indirect")], [4000, free.len() as u64, 9]);
    assert!(String::from_utf8(sandbox.read("map.svg")).unwrap().contains("indirect block (9)"));
    let summary = sandbox.json(0, "v6stat --json a.dsk");
    assert_eq!(
        [
            &summary["free_blocks"],
            &summary["used_inodes"],
            &summary["fragmentation"]["fragmented_files"]
        ],
        [free.len(), 3, 1]
    );
}

#[test]
fn a_block_is_explained_and_a_file_is_read_by_its_inode() {
    for dialect in ["v6", "v7", "2.11bsd"] {
        let sandbox = Sandbox::new();
        sandbox.write("t/big", crate::support::noise(1, 20_000));
        sandbox.ok(&format!("touch t/gone t/kept; mkv6fs --dialect {dialect} a.dsk 600 --from t; v6edit a.dsk rm /gone"));
        let fields = |block: &serde_json::Value| {
            let hex = format!("{:#x}", block.as_u64().unwrap());
            sandbox.json(0, &format!("v6stat --json --block {hex} a.dsk"))["fields"]
                .as_array()
                .unwrap()
                .clone()
        };
        let [root, big] =
            ["/", "/big"].map(|it| sandbox.json(0, &format!("v6stat --json a.dsk:{it}")));
        assert_eq!(fields(&1.into())[1]["number"], if dialect == "2.11bsd" { 300 } else { 600 });
        assert!(
            fields(&big["inode_block"]).iter().any(|it| it["number"] == big["inode"]
                && it["meaning"].to_string().contains("size 20000"))
        );
        let entries = fields(&root["addr"][0]);
        assert!(entries.iter().any(|it| it["meaning"] == "big" && it["number"] == big["inode"]));
        assert_eq!(
            entries.iter().any(|it| it["name"] == "removed" && it["meaning"] == "gone"),
            dialect == "v6"
        );
        let tree = big["blocks"].as_array().unwrap();
        let index = tree.iter().position(|it| it["depth"] == 1).unwrap();
        assert!(
            fields(&tree[index]["block"])
                .iter()
                .map(|it| &it["number"])
                .eq(tree[index + 1..].iter().map(|it| &it["block"]))
        );
        let link = &fields(&1.into())[3]["number"];
        assert_eq!(fields(link)[0]["number"], if dialect == "v6" { 100 } else { 50 });
        sandbox.ok(&format!(
            "v6stat --cat --inode {:#o} a.dsk | cmp - t/big",
            big["inode"].as_u64().unwrap()
        ));
    }
}

#[test]
fn the_name_in_the_title_of_a_map_stays_text() {
    let svg = Sandbox::new().ok("mkv6fs '<a&b>.dsk'; v6stat --svg - '<a&b>.dsk'");
    assert!(
        svg.contains(">&lt;a&amp;b&gt;.dsk: 4872 blocks, by kind</text>")
            && svg.contains("is 1 block")
    );
}
