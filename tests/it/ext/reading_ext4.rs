//! Reading ext3 and ext4, judged by the tree that went in.

use crate::support::sandbox::Sandbox;
use crate::support::tools::have;

const TOOLS: &str = "mke2fs debugfs e2fsck tune2fs";

#[test]
#[ignore = "slow"]
fn every_feature_and_block_size_gives_back_the_source_tree() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.make_tree();
    for features in [
        "has_journal",
        "^64bit,^flex_bg,^metadata_csum,uninit_bg",
        "^metadata_csum,uninit_bg",
        "meta_bg,^resize_inode -g 1024",
        "inline_data",
        "bigalloc -C 16384",
        "bigalloc,meta_bg,^resize_inode,^flex_bg -C 8192 -g 1024",
        "large_dir,huge_file,ea_inode,sparse_super2",
        "metadata_csum_seed,orphan_file,quota,project,fast_commit,stable_inodes,verity",
        "^extent,^64bit,casefold -I 128",
    ] {
        for block_size in [1024, 2048, 4096] {
            here.sh(&format!("rm -f disk; mke2fs -qF -t ext4 -b {block_size} -O {features} -d tree disk 96M 2>&1; e2fsck -fyD disk || e2fsck -fy disk || e2fsck -fn disk"));
            here.exports("disk", "tree");
            let report = here.ok("disk", "check; map holes; groups; blocks holes; inode holes; dirents a; dirents many --fields; explain holes 9000");
            assert!(
                report.starts_with("consistent: 0 errors, 0 notes"),
                "{features}: {report:.300}"
            );
        }
    }
}

#[test]
fn hashed_lookups_read_one_leaf_with_every_hash() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    let name = |index: usize| format!("é{index}{}", "n".repeat(index % 230));
    here.sh("mkdir -p tree/d");
    (0..1500).for_each(|index| here.write(&format!("tree/d/{}", name(index)), ""));
    here.sh("mke2fs -q -t ext4 -b 1024 -d tree base 16M");
    for (hash, signedness) in
        [("legacy", 1), ("half_md4", 1), ("tea", 1), ("legacy", 2), ("half_md4", 2), ("tea", 2)]
    {
        here.sh(&format!("cp base disk; tune2fs -E hash_alg={hash} disk; debugfs -w -R 'ssv flags {signedness}' disk; e2fsck -fyD disk || true"));
        here.ok("disk", "check");
        for index in (0..1500).step_by(131) {
            let accesses = here.objects("disk", &format!("cd d; trace stat {}", name(index)));
            let read: u64 = accesses
                .iter()
                .filter(|access| access["role"] == "directory")
                .map(|access| access["count"].as_u64().unwrap())
                .sum();
            assert_eq!(read, 3, "{hash} {signedness}: the root, a node and a leaf");
        }
    }
}

#[test]
fn unwritten_extents_nanoseconds_and_attributes() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.write("old", [b'x'; 20_000]);
    here.write("value", [b'v'; 4096]);
    here.write(
        "edits",
        "write old old\nrm old\nwrite /dev/null u\nfallocate u 0 9\nsif u size 10240\nsif u mtime 20400101000000\nsif u mtime_extra 0x1d6f3455\n\
         ea_set u user.small one\nea_set u security.big 0123456789012345678901234567890123456789012345678901234567890123456789abcdef\nea_set -f value u user.huge\n",
    );
    here.sh("mke2fs -q -t ext4 -b 1024 -O ea_inode disk 4M; TZ=GMT debugfs -w -f edits disk");
    assert_eq!(here.bytes("disk", "cat u"), [0; 10_240]);
    assert_eq!(here.json("disk", "explain u 5")["location"], "hole");
    assert!(here.ok("disk", "stat u").contains("Modify: 2039-12-31 19:00:00.123456789 -0500"));
    let mut sizes: Vec<_> = here
        .objects("disk", "xattr u")
        .iter()
        .map(|found| format!("{} {}", found["name"], found["value"].as_str().unwrap().len()))
        .collect();
    sizes.sort();
    assert_eq!(sizes, ["\"security.big\" 76", "\"user.huge\" 1024", "\"user.small\" 3"]);
}

#[test]
fn a_changed_bit_in_any_structure_fails_its_checksum() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.make_tree();
    here.sh("mke2fs -q -t ext4 -b 1024 -I 128 -d tree disk 32M 2>&1; debugfs -w -R 'ea_set tiny user.a b' disk; e2fsck -fyD disk || true");
    let number = |script: &str, key: &str| {
        here.objects("disk", script).iter().find_map(|found| found[key].as_u64()).unwrap()
    };
    let attributes = here.json("disk", "inode tiny")["fields"]["file_acl"].as_u64().unwrap();
    for (block, offset, script) in [
        (1, 0x78, "check"),
        (2, 12, "ls"),
        (
            number("inode tiny", "inode_block"),
            number("inode tiny", "inode_index") * 128 + 8,
            "stat tiny",
        ),
        (number("blocks a", "block"), 500, "ls a"),
        (number("blocks many", "block"), 40, "ls many"),
        (number("blocks holes", "block"), 20, "cat holes"),
        (attributes, 1023, "xattr tiny"),
        (number("groups", "block_bitmap"), 1000, "check"),
        (number("groups", "inode_bitmap"), 200, "check"),
    ] {
        let ran = here.run("-s disk", format!("poke {block} {offset} 55; {script}"));
        assert!(
            ran.status == 1 && (ran.text() + &ran.stderr).contains("fails its checksum"),
            "{block} {script}: {ran:?}"
        );
    }
}

#[test]
fn a_journal_is_replayed_in_memory_as_e2fsck_replays_it() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.sh("mkdir tree");
    here.write("tree/f", [b'o'; 5 * 1024]);
    here.write("a", [b'a'; 3 * 1024]);
    here.write("magic", [&[0xc0, 0x3b, 0x39, 0x98][..], &[b'm'; 1020]].concat());
    for (kind, checksums) in [
        ("ext3", ""),
        ("ext3", "-c"),
        ("ext4", "-c -v 2"),
        ("ext4", "-c -v 3"),
        ("ext4 -O ^64bit", "-c -v 2"),
        ("ext4 -O ^metadata_csum", ""),
    ] {
        here.sh(&format!("rm -f disk; mke2fs -q -t {kind} -b 1024 -d tree disk 8M"));
        let first = here.json("disk", "blocks f")["block"].as_u64().unwrap();
        let [a, b, c, d, e] = [0, 1, 2, 3, 4].map(|index| first + index);
        // Written, then one block revoked, one revoked and written again, and one never committed.
        here.write("edits", format!("jo {checksums}\njw -b {a},{b},{c} a\njw -r {b},{c}\njw -b {c} magic\njw -b {d} magic\njw -b {e} -c a\njc\n"));
        here.sh("debugfs -w -f edits disk; cp disk theirs; e2fsck -fy theirs || true; debugfs -R 'dump f expected' theirs");
        let (before, ran) = (here.read("disk"), here.run("disk", "cat f"));
        // With the first kind of checksum, debugfs sums a revoke block wrongly, which ends the log.
        let (count, expected) = if checksums == "-c" { (1, b"aaaoo") } else { (4, b"aommo") };
        assert!(
            ran.stderr.contains(&format!("replayed {count} transaction")),
            "{kind}: {}",
            ran.stderr
        );
        assert_eq!(ran.stdout.chunks(1024).map(|block| block[9]).collect::<Vec<_>>(), expected);
        assert!(ran.stdout == here.read("expected") && here.read("disk") == before);
        assert_eq!(here.json("disk", "explain f")["location"], "memory");
        if !checksums.is_empty() {
            here.replace("disk", b"aaaaaaaa", b"torn");
            assert!(
                here.bytes("disk", "cat f").starts_with(b"oooo"),
                "{kind} {checksums}: a damaged copy was replayed"
            );
        }
    }
}

#[test]
#[ignore = "slow"]
fn huge_sparse_disks_open_in_little_memory() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.sh("mke2fs -q -t ext4 -O ^has_journal,^resize_inode,sparse_super2 -E lazy_itable_init=1,nodiscard disk 2T");
    assert!(here.peak_memory("disk", "ls -l /") < 32);
    assert!(here.peak_memory("disk", "check") < 32);
    here.ok("", "mkfs ext2 ours 1T");
    for image in ["disk", "ours"] {
        let map = here.ok(image, "map /");
        assert!(
            map.lines().count() < 24 && map.lines().all(|line| line.chars().count() <= 80),
            "{map}"
        );
    }
}
