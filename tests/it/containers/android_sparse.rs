//! Android sparse images, judged by img2simg and simg2img.

use crate::support::sandbox::Sandbox;
use crate::support::tools::have;

const TOOLS: &str = "mke2fs e2fsck img2simg simg2img";

/// `raw`: a file system that holds `tree`, with a file that becomes a fill chunk.
fn disk() -> Sandbox {
    let here = Sandbox::new();
    here.make_tree();
    here.write("tree/pattern", b"abcd".repeat(5000));
    here.sh("mke2fs -qF -t ext4 -b 4096 -d tree raw 16M; img2simg raw image");
    here
}

/// A chunk whose header has four bytes more than today's.
fn long_chunk(kind: u32, blocks: u32, body: &[u8]) -> Vec<u8> {
    let header = [kind, blocks, 16 + body.len() as u32, 0].map(u32::to_le_bytes);
    [header.as_flattened(), body].concat()
}

#[test]
fn what_img2simg_makes_is_read_explained_and_saved() {
    if !have(TOOLS) {
        return;
    }
    let here = disk();
    for block_size in [4096, 1024] {
        here.sh(&format!("img2simg raw image {block_size}"));
        here.exports("image", "tree");
        assert!(here.ok("image", "container --fields").contains("total_chunks"));
        for (file, offset) in [("a/b/c/300000", 299_999), ("pattern", 4099)] {
            let found = here.json("image", &format!("explain {file} {offset}"));
            let at = found["image_offset"].as_u64().unwrap() as usize;
            assert_eq!(here.read("image")[at], here.read(&format!("tree/{file}"))[offset]);
        }

        here.ok("-s image", "save same --force; echo new > new; save changed --force");
        here.sh("simg2img same flat; cmp flat raw; simg2img changed flat; e2fsck -fn flat");
        assert_eq!(here.ok("flat", "cat new"), "new\n");
    }
    here.fails(2, "-w image", "", "use -s");
}

#[test]
fn every_kind_of_chunk_reads_as_simg2img_has_it() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    let header = [0xed26_ff3a, 1, 32 | 16 << 16, 4096, 6, 4, 0, 0].map(u32::to_le_bytes);
    let chunks = [
        long_chunk(0xcac2, 2, b"wxyz"),
        long_chunk(0xcac3, 3, b""),
        long_chunk(0xcac4, 0, b"\0\0\0\0"),
        long_chunk(0xcac1, 1, &b"01234567".repeat(512)),
    ];
    here.write("image", [header.as_flattened(), &chunks.concat()].concat());
    here.sh("simg2img image flat");
    let dump = "hex --disk 3 24000";
    assert_eq!(here.ok("image", dump), here.ok("flat", dump));
}

#[test]
fn a_broken_image_serves_what_comes_before_the_break() {
    if !have(TOOLS) {
        return;
    }
    let here = disk();
    let at = here.json("image", "explain a/b/c/300000 200000")["image_offset"].as_u64().unwrap();
    here.write("cut", &here.read("image")[..at as usize]);
    let ran = here.fails(1, "cut", "cat a/b/c/300000", "the disk is missing from byte");
    assert!(!ran.stdout.is_empty() && here.read("tree/a/b/c/300000").starts_with(&ran.stdout));
    here.fails(1, "-s cut", "save copy", "the disk is missing from byte");

    here.patch("image", 28, b"\xff");
    assert!(here.run("image", "ls").stderr.contains("chunk 0 is damaged"));
    here.patch("image", 12, &[0; 4]);
    here.fails(2, "image", "ls", "block size of 0");
}
