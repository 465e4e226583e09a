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
    is_one_finding("ufs", "ifree 2; poke 4 124 ffffffff", "must free its blocks");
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
    is_one_finding("os161", "iset b sfi_direct[0] FIRST", "block");
}

#[test]
fn bugs_in_a_chain() {
    is_one_finding("pennfat", "iset a size 100", "more than its 100 bytes need");
    is_one_finding("pennfat", "iset a size 90000", "its chain ends before that");
    is_one_finding("pennfat", "iset a firstBlock 0", "`firstBlock` was most likely never written");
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
