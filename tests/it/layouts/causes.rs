//! The bugs that students write, each of which must give one finding and be mended.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::Judge;

/// On a new disk that has the files `a` and `b`, a bug gives just one error, with these words. In
/// the bug, FIRST stands for the first block of `a`.
#[track_caller]
fn is_one_finding(layout: &str, bug: &str, words: &str) {
    let (here, arguments) = (Sandbox::new(), format!("-w -t {layout} disk"));
    here.write("data", random_bytes(1, 20_000));
    here.ok("", &format!("mkfs {layout} disk; put data a; put data b"));

    let first = here.objects(&arguments, "blocks a")[0]["block"].to_string();
    here.ok(&arguments, &bug.replace("FIRST", &first));

    let found = here.run(&format!("--json {arguments}"), "check").objects();
    let errors: Vec<_> = found.iter().filter(|finding| finding["severity"] == "error").collect();
    assert!(errors.len() == 1 && errors[0].to_string().contains(words), "{bug}: {found:#?}");

    here.ok(&arguments, "check --repair; check");
    Judge::of(layout).accepts(&here.path("disk"));
}

#[test]
fn bugs_in_allocating() {
    is_one_finding("ufs", "bfree FIRST", "free according to the data bitmap; allocating must mark");
    is_one_finding("ufs", "balloc; balloc; balloc", "allocated and never attached");
    is_one_finding("ufs", "ifree 1", "free according to the inode bitmap");
    is_one_finding("ufs", "ifree 2; poke 4 124 ffffffff", "must free all its blocks");
    let half_deleted = "poke 4 92 ffffffff; bfree 5; bfree 6; bfree 7; bfree 8; bfree 9";
    is_one_finding("ufs", half_deleted, "deleting a file must free its inode");
    is_one_finding("ufs", &format!("{half_deleted}; ifree 2"), "freeing an inode is off by one");
    is_one_finding("ucore", "bfree FIRST", "free according to the free map");
}

#[test]
fn bugs_in_a_file() {
    is_one_finding("ufs", "iset a size 100", "a write did not raise the size");
    is_one_finding("easyfs", "iset a size 100", "a write did not raise the size");
    is_one_finding("ufs", "iset a size 30000", "direct[5] is -1, which means none");
    is_one_finding("ufs", "iset a size 999999", "its map can reach only 122880 bytes");
    is_one_finding("easyfs", "iset a indirect1 3", "indirect1 is 3, which leads to none of the");
    is_one_finding("ufs", "iset a type 7", "where type is 7");
    is_one_finding("ucore", "iset a blocks 4", "blocks is 4, but should be 5");
    is_one_finding("ucore", "iset a nlinks 2", "link");
    is_one_finding("ucore", "iset a nlinks 2; iset b nlinks 3", "the same goes for 1 other");
    is_one_finding("os161", "iset b sfi_direct[0] FIRST", "block");
}

#[test]
fn bugs_in_a_chain() {
    is_one_finding("pennfat", "iset a size 100", "more than its 100 bytes need");
    is_one_finding("pennfat", "iset a size 90000", "its chain ends before that");
    is_one_finding("pennfat", "iset a firstBlock 0", "`firstBlock` was most likely never written");
    is_one_finding("pennfat", "balloc; poke 111 0 01", "(pointer ");
    is_one_finding("uvic", "bfree FIRST", "which is free or reserved");
}

#[test]
fn a_bitmap_in_another_order_is_one_finding_that_names_the_setting() {
    let here = Sandbox::new();
    here.ok("", "mkfs ufs-davis disk; mkdir d; echo x > d/a; echo y > b");
    let ran = here.run("--json -t ufs disk", "check");
    let said = ran.text();
    assert_eq!(said.matches("would be right with bit_order = \\\"lsb\\\"").count(), 2, "{said}");
    assert_eq!(said.matches("\"severity\":\"error\"").count(), 2, "{said}");
}

/// A sample as `disk`, and its layout as `layout.toml`, with `old` replaced by `new`.
fn misdescribed(layout: &str, old: &str, new: &str) -> Sandbox {
    let here = Sandbox::new();
    let text = here.ok(&format!("--sample {layout}"), &format!("save disk; layout {layout}"));
    assert!(text.contains(old));
    here.write("layout.toml", text.replacen(old, new, 1));
    here
}

#[test]
fn a_slip_in_the_description_names_the_key_that_is_missing() {
    for (layout, line, said) in [
        ("pintos", "first_block = 0", "would be right with first_block = 0"),
        ("jos", "used = 0", "would be right with used = 0"),
        ("ufs", "dots = \"both\"", "say dots = \"both\""),
        ("uvic", "size = 0", "say size = 0 in [directory]"),
        ("os161", "byte_order = \"big\"", "would fit with byte_order = \"big\""),
    ] {
        let ran = misdescribed(layout, line, "").run("--layout layout.toml disk", "check");
        let all = format!("{} {}", ran.text(), ran.stderr);
        let all = all.split_whitespace().collect::<Vec<_>>().join(" ");
        assert!(all.contains(said) && all.matches("error:").count() <= 1, "{layout}: {all}");
    }
}

#[test]
fn pointers_past_the_size_are_an_error_only_where_the_layout_says_so() {
    let here = misdescribed("easyfs", "[map]", "[map]\npast_size = \"none\"");
    let arguments = "-s --layout layout.toml disk";
    assert!(here.errors(arguments, "").is_empty());
    for bug in ["iset hello direct[9] 1200", "iset hello indirect1 5", "iset large size 15000"] {
        assert_eq!(here.errors(arguments, bug), ["size"], "{bug}");
        here.ok(arguments, &format!("{bug}; check --repair; check"));
    }
    assert!(here.errors("-s disk", "iset hello direct[9] 1200").is_empty());
}

#[test]
fn an_inode_below_the_lowest_is_kept_if_an_entry_names_it() {
    let here = misdescribed("easyfs", "bytes = 128", "bytes = 128\nlowest = 3");
    let said = here.ok("-s --layout layout.toml disk", "check --repair; cat readme");
    assert!(said.contains("This is a disk"), "{said}");
}

#[test]
fn a_file_comes_back_if_deleting_left_its_inode() {
    // As Pintos removes a file: it clears `in_use`, and frees the sectors.
    let here = Sandbox::new();
    here.ok("", "mkfs pintos disk; echo hello > a; poke 3 19 00; bfree 4; bfree 5; check");
    assert!(here.ok("-w disk", "undelete a; check; cat a").ends_with("hello\n"));
    Judge::of("pintos").accepts(&here.path("disk"));
}

#[test]
fn a_hole_in_a_directory_is_an_error_where_zeros_would_be_entries() {
    // Here an unused entry has inode -1, and the fifth entry runs on into the second block.
    let here = Sandbox::new();
    here.write("deep.toml", include_str!("../../layouts/deep.toml"));
    here.ok("", "mkfs --layout deep.toml disk 256K; touch a b c");

    let (arguments, bug) = ("-s --layout deep.toml disk", "iset / pointers[1] 0");
    assert!(here.errors(arguments, bug).contains(&"size".to_owned()));
    let said = here.ok(arguments, &format!("{bug}; check --repair; mkdir d; check; ls -1"));
    assert!(said.ends_with("a\nb\nd\nlost+found\n"), "{said}");
}
