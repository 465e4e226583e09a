//! `--svg` and `lesson --html`. Python's XML parser judges the diagrams.

use crate::support::sandbox::Sandbox;
use crate::support::tools::have;

/// Parses each file, fails on any element but these few, and prints its texts, one a line.
const READER: &str = r#"
import sys, xml.etree.ElementTree as tree
for name in sys.argv[1:]:
    for element in tree.parse(name).iter():
        tag = element.tag.split('}')[1]
        assert tag in ('svg', 'title', 'g', 'rect', 'text', 'path', 'circle'), tag
        assert not any(key.startswith('on') or 'href' in key for key in element.attrib)
        if tag == 'text':
            print(element.text)
"#;

fn texts_of(here: &Sandbox, files: &str) -> Vec<String> {
    here.write("reader.py", READER);
    here.sh(&format!("python3 reader.py {files}")).lines().map(String::from).collect()
}

#[test]
fn a_block_map_has_an_arrow_for_each_pointer_that_blocks_lists() {
    if !have("python3") {
        return;
    }
    let here = Sandbox::new();
    assert_eq!(here.ok("", "blocks /big/sparse.bin --svg a.svg"), "");
    let steps = here.objects("", "blocks /big/sparse.bin");
    let blocks: Vec<u64> = steps.iter().filter_map(|step| step["block"].as_u64()).collect();

    let texts = texts_of(&here, "a.svg");
    assert!(blocks.iter().all(|block| texts.contains(&block.to_string())), "{texts:?}");
    assert!(texts.contains(&"triple indirect block 427".to_owned()));
    assert_eq!(
        String::from_utf8(here.read("a.svg")).unwrap().matches("<circle").count(),
        blocks.len()
    );
}

#[test]
fn a_record_shows_its_bytes_and_each_field_in_use() {
    if !have("python3") {
        return;
    }
    let here = Sandbox::new();
    here.ok("", "inode --fields /readme.txt --svg a.svg");
    let texts = texts_of(&here, "a.svg");
    for field in here.objects("", "inode --fields /readme.txt") {
        let is_zero = field["hex"].as_str().unwrap().bytes().all(|digit| digit == b'0');
        assert_eq!(texts.iter().any(|text| field["name"] == **text), !is_zero, "{field}");
    }
    assert!(texts.windows(2).any(|pair| pair == ["7e", "02"]), "the size is 638");
}

#[test]
fn every_view_of_every_sample_is_drawn_as_plain_svg() {
    if !have("python3") {
        return;
    }
    let here = Sandbox::new();
    let views = ["map 7", "blocks 7", "explain 7 1", "inode ./7", "block 0 3"];
    let mut samples =
        vec!["ext2".to_owned(), "ext4".into(), "fat".into(), "v6".into(), "xv6".into()];
    samples
        .extend(here.objects("", "layout").iter().map(|one| one["name"].as_str().unwrap().into()));
    for sample in &samples {
        let draw = |(index, view)| format!("{view} --svg {sample}-{index}.svg\n");
        let script: String = views.iter().enumerate().map(draw).collect();
        here.ok(&format!("--sample {sample}"), &format!("echo hi > 7\n{script}"));
    }
    here.ok("", "super --svg a.svg; groups --svg b.svg; parts --svg c.svg; container --svg d.svg");

    let texts = texts_of(&here, "*.svg");
    let answers = texts.iter().filter(|text| text.starts_with("Byte 1 of 7 is 0x69"));
    assert_eq!(answers.count(), samples.len());
}

#[test]
fn names_stay_text() {
    if !have("python3") {
        return;
    }
    let here = Sandbox::new();
    let name = r#""<script>&\"\x01\xef\xbf\xbf\xff]]>""#;
    let views = ["blocks", "explain", "map"].map(|view| format!("{view} {name} --svg {view}.svg"));
    here.ok("", &format!("echo a > {name}; dirents --svg dirents.svg; {}", views.join(";")));
    for file in ["blocks.svg", "explain.svg", "map.svg"] {
        assert!(texts_of(&here, file).iter().any(|text| text.contains("<script>&")), "{file}");
    }
    assert!(texts_of(&here, "dirents.svg").len() > 100);
}

#[test]
fn a_diagram_replaces_only_a_diagram_and_obeys_no_host() {
    let here = Sandbox::new();
    here.ok("", "save disk.vdi; map --svg a.svg; blocks /hello.txt --svg a.svg");
    assert_eq!(here.bytes("", "blocks /hello.txt --svg -"), here.read("a.svg"));

    let before = here.read("disk.vdi");
    here.fails(1, "", "map --svg disk.vdi", "is no SVG, so it is not overwritten");
    assert!(here.read("disk.vdi") == before);

    here.fails(1, "--no-host", "map --svg b.svg", "--no-host");
    here.fails(1, "", "block 0 1000 --svg b.svg", "at most 64");
    here.fails(1, "--sample v6", "parts --svg b.svg", "nothing here to draw");
    assert!(!here.path("b.svg").exists());

    // Damage is what one most wants to see.
    here.fails(1, "", "iset /readme.txt block[0] 999999; blocks /readme.txt --svg b.svg", "999999");
    assert!(String::from_utf8(here.read("b.svg")).unwrap().contains(">broken<"));
}

#[test]
fn every_lesson_makes_a_handout_with_all_its_commands() {
    let here = Sandbox::new();
    for lesson in here.objects("", "lesson") {
        let name = lesson["name"].as_str().unwrap();
        let script = here.ok("", &format!("lesson --print {name}"));
        let commands = script.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));

        let page = here.ok("", &format!("lesson --html {name}"));
        assert_eq!(page.matches("<pre>").count(), commands.count(), "{name}");
        assert!(
            page.ends_with("</html>\n") && !page.contains(['\x1b']) && !page.contains("<script")
        );
    }
    let page = here.ok("", "lesson --html inodes");
    assert!(page.contains("<svg ") && page.contains("double indirect block 387</text>"));
}
