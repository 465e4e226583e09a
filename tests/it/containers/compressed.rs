//! Compressed images, as xz, gzip and zstd make them, whole and damaged.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::have;

const TOOLS: &str = "mke2fs debugfs xz gzip zstd";
const BLOCK: u64 = 256 * 1024;

/// `raw` holds the folder `tree`, and `many.xz` is that in blocks of 256 KiB.
fn with_image() -> Sandbox {
    let here = Sandbox::new();
    here.sh("mkdir tree; echo small > tree/a; seq 300000 > tree/numbers");
    here.write("tree/random", random_bytes(1, 700_000));
    here.sh(
        "mke2fs -q -t ext2 -b 1024 -d tree raw 8M; xz -0 -T2 --block-size=256K < raw > many.xz",
    );
    here
}

/// Where a file's last block is in `raw`.
fn end_of(here: &Sandbox, name: &str) -> u64 {
    let blocks = here.sh(&format!("debugfs -R 'blocks {name}' raw"));
    blocks.split_whitespace().last().unwrap().parse::<u64>().unwrap() * 1024
}

/// Where the block that holds this byte of `raw` starts and ends in `many.xz`, according to xz.
fn block_with(here: &Sandbox, byte: u64) -> (u64, u64) {
    let list = here.sh("xz --robot -lv many.xz | grep ^block");
    let line = list.lines().nth((byte / BLOCK) as usize).unwrap();
    let column = |number| line.split('\t').nth(number).unwrap().parse::<u64>().unwrap();
    (column(4), column(4) + column(6))
}

#[test]
#[ignore = "slow"]
fn every_shape_of_xz_reads_as_its_source() {
    if !have(TOOLS) {
        return;
    }
    let here = with_image();
    for make in [
        "cat many.xz",
        "xz -0 -T1 --block-size=100001 --check=sha256 < raw",
        "xz -T2 --block-size=1M --check=none --x86 --lzma2=preset=0 < raw",
        "head -c 3000001 raw | xz -0 -T2 -C crc32; head -c 8192 /dev/zero; xz < /dev/null
         tail -c +3000002 raw | xz -0 -T1; head -c 4 /dev/zero",
    ] {
        here.sh(&format!("({make}) > image; xz -t image"));
        here.exports("image", "tree");
        assert!(here.ok("image", "explain a 0").contains("xz block"), "{make}");
        here.ok("image", "save -f saved");
        here.sh("xz -d < saved | cmp - raw");
    }
}

#[test]
fn a_damaged_block_costs_only_its_own_bytes() {
    if !have(TOOLS) {
        return;
    }
    let here = with_image();
    // Only their checks are spoiled, so the blocks still unpack.
    let (start, end) = block_with(&here, end_of(&here, "numbers") - BLOCK);
    let (_, last_end) = block_with(&here, (8 << 20) - 1);
    here.patch("many.xz", end - 4, b"oops");
    here.patch("many.xz", last_end - 4, b"oops");

    assert_eq!(here.ok("many.xz", "cat a"), "small\n");
    let cause = format!("the xz block at byte {start} of the file is damaged");
    let ran = here.fails(1, "many.xz", "cat numbers", &cause);
    assert!(here.read("tree/numbers").starts_with(ran.text().as_bytes()));
    here.fails(1, "many.xz", "get -r / out", &cause);
    here.sh("cmp out/random tree/random");
    here.fails(1, "many.xz", "save copy", &cause);
}

#[test]
fn a_file_without_its_index_serves_its_whole_blocks() {
    if !have(TOOLS) {
        return;
    }
    let here = with_image();
    here.sh("head -c -20 many.xz > cut");
    here.exports("cut", "tree");

    let (start, end) = block_with(&here, end_of(&here, "random"));
    here.sh(&format!("head -c {} many.xz > cut", end - 1));
    let ran = here.fails(1, "cut", "cat a; get random", &format!("damaged from byte {start}"));
    assert_eq!(ran.text(), "small\n");
}

#[test]
fn the_members_before_a_damaged_one_are_served() {
    if !have(TOOLS) {
        return;
    }
    let here = with_image();
    for tool in ["gzip", "zstd"] {
        here.sh(&format!("split -b 4M --filter '{tool} -1' raw > two; {tool} -1 < raw > one"));
        for name in ["one", "two"] {
            here.patch(name, here.read(name).len() as u64 - 4, b"oops");
        }
        here.fails(2, "one", "ls", "cannot be unpacked");
        let ran = here.run("two", "cat a");
        assert_eq!(ran.text(), "small\n");
        assert!(ran.stderr.contains("only the first 4"), "{}", ran.stderr);
    }
}

#[test]
fn what_is_saved_unpacks_with_the_same_tool() {
    if !have(TOOLS) {
        return;
    }
    let here = with_image();
    for tool in ["gzip", "zstd", "xz"] {
        here.sh(&format!("{tool} -1 < raw > image"));
        here.ok("image", "save -f saved");
        here.sh(&format!("{tool} -t < saved; {tool} -d < saved | cmp - raw"));
    }
    assert!(here.ok("saved", "explain a 0").contains("xz block"));
}

#[test]
fn a_file_read_by_blocks_is_still_in_use() {
    if !have(TOOLS) {
        return;
    }
    let here = with_image();
    here.sh("xz -0 -T1 < raw > one.xz; cp many.xz other.xz");
    here.ok("-s one.xz", "mkdir new\n! cat other.xz > one.xz\nls new");
    let script = "mkdir new\n! xz -0 < raw > many.xz\nls new";
    here.fails(1, "-s many.xz", script, "under the scratch changes");
}

#[test]
fn compressed_clusters_read_in_any_order() {
    if !have(TOOLS) || !have("qemu-img") {
        return;
    }
    let here = with_image();
    for options in ["zstd,cluster_size=512", "zstd", "zlib,cluster_size=4k"] {
        here.sh(&format!("qemu-img convert -c -O qcow2 -o compression_type={options} raw image"));
        here.exports("image", "tree");
        here.ok("image", "save -f saved");
        here.sh("qemu-img compare saved raw");
    }
}
