//! `check` on ext4's features, against damage that debugfs plants and e2fsck confirms. Case-folded
//! directories are written here too, since they share their hashing with `check`.

use std::collections::BTreeSet;

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::{Judge, folder_from, have};

/// A sandbox with an image `sound`, which has a file `/f`, a directory `/d`, and then `edits`.
fn prepared(options: &str, edits: &str) -> Option<Sandbox> {
    if !have("mke2fs debugfs e2fsck qemu-img") {
        return None;
    }
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 4096));
    here.sh(&format!("mke2fs -q -t ext4 -b 1024 -N 2048 {options} sound 32M 2>&1"));
    debugfs(&here, "sound", &format!("write data f; mkdir d; {edits}"));
    Some(here)
}

fn debugfs(here: &Sandbox, image: &str, edits: &str) {
    here.write("edits", edits.replace("; ", "\n"));
    here.sh(&format!("debugfs -w -f edits {image} >&2"));
}

/// The first number that follows `label` in what debugfs says about `sound`.
fn number_after(here: &Sandbox, request: &str, label: &str) -> u64 {
    let said = here.sh(&format!("debugfs -R '{request}' sound"));
    let rest = said.split_once(label).unwrap_or_else(|| panic!("{said}")).1.trim_start();
    rest.split(|c: char| !c.is_ascii_digit()).next().unwrap().parse().unwrap()
}

/// Makes `damaged`, a copy of `sound` with these edits.
fn plant(here: &Sandbox, edits: &str) {
    here.sh("cp sound damaged");
    debugfs(here, "damaged", edits);
}

/// `check` gives errors with just these codes, and one of them has these words.
#[track_caller]
fn reports(here: &Sandbox, codes: &str, words: &str) {
    let ran = here.run("--json damaged", "check");
    let findings = ran.objects();
    let errors = findings.iter().filter(|found| found["severity"] == "error");
    let found: BTreeSet<&str> = errors.map(|found| found["code"].as_str().unwrap()).collect();
    assert_eq!(found, codes.split(' ').collect(), "{}{}", ran.text(), ran.stderr);
    assert!(ran.status == 1 && ran.text().contains(words), "{}", ran.text());
}

#[track_caller]
fn both_find(here: &Sandbox, edits: &str, codes: &str, words: &str) {
    plant(here, edits);
    assert!(Judge::of("ext2").objection(&here.path("damaged")).is_some(), "e2fsck accepts {edits}");
    reports(here, codes, words);
}

/// Runs commands in Linux, with the image mounted and as the current directory.
fn in_linux(here: &Sandbox, image: &str, commands: &str) -> Option<String> {
    let judges = folder_from("FSDIVE_JUDGES").filter(|_| have("qemu-system-x86_64"))?;
    here.write("guest", format!("mount -t ext4 /dev/vda /mnt; cd /mnt; {commands}; cd /"));
    Some(here.sh(&format!("{}/linux.sh {image} \"$(cat guest)\" || [ $? = 3 ]", judges.display())))
}

#[test]
fn an_inode_that_holds_an_attributes_value_must_agree_with_its_users() {
    let Some(here) = prepared("-O ea_inode", "ea_set -f data f user.big") else { return };
    here.sh("e2fsck -fy sound || [ $? = 1 ]");
    here.is_clean("ext2", "sound");

    both_find(&here, "sif <14> atime @5", "attributes", "does not match the entry's");
    both_find(&here, "sif <14> version 2", "attributes", "counts 2 users, but has 1");
    both_find(&here, "sif <14> ctime @1", "attributes", "counts 4294967297 users");
    both_find(&here, "sif <14> flags 0x80000", "attributes unreachable", "not flagged");
}

#[test]
#[ignore = "slow"]
fn values_that_linux_shares_are_sound_and_one_that_it_cannot_read_is_not() {
    let Some(here) = prepared("-O ea_inode", "") else { return };
    let commands = "v=$(seq -s , 900); for n in a b c; do touch $n; setfattr -n user.v -v $v $n
        for k in 1 2 3 4 5 6 7 8; do setfattr -n user.more$k -v $k$v $n; done; done; rm b";
    let Some(_) = in_linux(&here, "sound", commands) else { return };
    here.is_clean("ext2", "sound");

    // e2fsck does not read the value.
    plant(&here, "");
    here.replace("damaged", b"81,2,3,4,5", b"X");
    reports(&here, "attributes", "does not match the hash");
    let said = in_linux(&here, "damaged", "getfattr -n user.more8 a || echo refused");
    assert!(said.unwrap().contains("refused"));
}

#[test]
fn an_extent_index_must_start_where_its_leaf_does() {
    let Some(here) = prepared("", "") else { return };
    for stretch in 1..20 {
        here.patch("data", stretch * 8192, b"apart");
    }
    debugfs(&here, "sound", "write data holes; punch holes 0 3");
    here.is_clean("ext2", "sound");

    // The root's first pointer follows its header of three words.
    both_find(&here, "sif holes block[3] 2", "bad_pointer", "starts at file block 2");
}

#[test]
fn a_bad_block_may_fall_on_a_backup_but_not_on_a_table() {
    let Some(here) = prepared("", "") else { return };
    let listing = |block| format!("sif <1> block[0] {block}; sif <1> size 1024; sif <1> blocks 2");
    for label in ["block bitmap at", "inode bitmap at", "inode table at"] {
        both_find(&here, &listing(number_after(&here, "stats", label)), "bad_block", "as bad");
    }
    both_find(&here, &listing(2), "bad_block", "descriptors");

    plant(&here, &listing(8193));
    here.ok("damaged", "check");
}

#[test]
fn the_last_group_must_have_a_bitmap() {
    let Some(here) = prepared("", "") else { return };
    both_find(&here, "set_bg 3 flags 3; set_bg 3 checksum calc", "group", "is the last");
}

#[test]
fn the_block_of_multiple_mount_protection_is_verified() {
    let Some(here) = prepared("", "") else { return };
    here.sh("tune2fs -O mmp sound");
    here.is_clean("ext2", "sound");

    let block = number_after(&here, "stats", "MMP block number:");
    for (offset, bytes, words) in [(0, &[0; 1024][..], "no magic number"), (99, b"x", "checksum")] {
        here.sh("cp sound damaged");
        here.patch("damaged", block * 1024 + offset, bytes);
        assert!(Judge::of("ext2").objection(&here.path("damaged")).is_some());
        reports(&here, "mmp", words);
    }
}

#[test]
fn all_in_an_encrypted_directory_must_have_its_policy() {
    let Some(here) = prepared("-O encrypt", "write data d/sixteen-letters!") else { return };
    let context = |key: u8, nonce: u8| [&[1, 1, 4, 0][..], &[key; 8], &[nonce; 16]].concat();
    here.write("first", context(1, 1));
    here.write("second", context(1, 2));
    here.write("foreign", context(2, 2));
    here.write("short", &context(1, 2)[..20]);

    // debugfs cannot spell the attribute's prefix, number 9. The `sif` renews the checksum.
    let give = |image: &str, file: &str, context: &str| {
        debugfs(&here, image, &format!("ea_set -f {context} {file} user.c"));
        let request = format!("imap {file}");
        let block = number_after(&here, &request, "located at block");
        let number = number_after(&here, &request, "Inode");
        here.patch(image, block * 1024 + (number - 1) % 4 * 256 + 165, &[9]);
        here.sh(&format!("debugfs -n -w -R 'sif {file} flags 0x80800' {image}"));
    };
    give("sound", "<13>", "first");
    both_find(&here, "", "encryption", "which is not");
    both_find(&here, "sif <14> flags 0x80800", "encryption", "lacks the attribute");
    for (context, words) in [("foreign", "another encryption policy"), ("short", "impossible")] {
        plant(&here, "");
        give("damaged", "<14>", context);
        assert!(Judge::of("ext2").objection(&here.path("damaged")).is_some());
        reports(&here, "encryption", words);
    }

    give("sound", "<14>", "second");
    here.is_clean("ext2", "sound");
    both_find(&here, "ln <14> d/short; sif <14> links_count 2", "encryption", "too short");
}

#[test]
fn a_free_inode_keeps_a_valid_checksum() {
    let Some(here) = prepared("", "rm f") else { return };
    here.is_clean("ext2", "sound");
    both_find(&here, "sif <12> checksum 0x1234", "checksum", "is free");
}

#[test]
fn a_journal_may_be_a_visible_file() {
    let Some(here) = prepared("", "") else { return };
    debugfs(
        &here,
        "sound",
        "write /dev/null .journal; copy_inode <8> .journal; clri <8>; ssv journal_inum 14",
    );
    // Its extents are all in the inode, so no checksum has the old number in it.
    here.is_clean("ext2", "sound");
    both_find(&here, "sif .journal links_count 2", "link_count", "link count is 2");
}

#[test]
fn an_unreadable_inode_is_one_error() {
    let Some(here) = prepared("", "mkdir d/below; write data d/g") else { return };
    for file in ["f", "d", "/"] {
        both_find(&here, &format!("sif {file} checksum 0x1234"), "bad_inode", "no owner was found");
    }
    let edits = "unlink d/g; sif f checksum 0x1234";
    both_find(&here, edits, "bad_inode unreachable", "no directory names");
}

#[test]
fn a_bad_descriptor_does_not_hide_other_damage() {
    let Some(here) = prepared("", "") else { return };
    for damage in [
        "set_bg 0 checksum 0x1234",
        "set_bg 2 checksum 0x1234",
        "set_bg 0 block_bitmap 999999; set_bg 0 checksum calc",
        "set_bg 0 inode_bitmap 2; set_bg 0 checksum calc",
        "set_bg 1 inode_table 0; set_bg 1 checksum calc",
    ] {
        both_find(&here, damage, "group", "group");
        both_find(&here, &format!("sif f links_count 5; {damage}"), "group link_count", "/f");
    }
    both_find(&here, "set_bg 0 inode_table 0; set_bg 0 checksum calc", "group journal", "group 0");
}

#[test]
fn a_file_that_shares_its_blocks_may_be_larger_than_the_image() {
    let Some(here) = prepared("", "") else { return };
    let contents = random_bytes(2, 7000 * 1024);
    here.write("part", &contents);
    here.sh("rm sound; mke2fs -q -t ext4 -b 1024 -N 16 -O ^has_journal,^resize_inode sound 8M");
    debugfs(&here, "sound", "write part big");

    // A fourth extent, for the same blocks as the long third one.
    let start = number_after(&here, "bmap big 17", "");
    let edits = format!(
        "sif big block[0] 0x4f30a; sif big block[IND] 7000; sif big block[DIND] 6983; \
         sif big block[TIND] {start}; sif big size 14318592; sif big blocks 27966"
    );
    plant(&here, &edits);
    here.fails(1, "damaged", "cat big", "more blocks than the whole image");

    debugfs(&here, "damaged", "feature shared_blocks");
    here.sh("debugfs -R 'dump big theirs' damaged");
    assert!(here.read("theirs") == [&contents[..], &contents[17 * 1024..]].concat());
    assert!(here.bytes("damaged", "cat big") == here.read("theirs"));
    here.is_clean("ext2", "damaged");
}

#[test]
fn shared_blocks_do_not_let_a_map_loop() {
    let Some(here) = prepared("-O ^extent,^64bit", "") else { return };
    let block = number_after(&here, "bmap f 0", "");
    here.patch("sound", block * 1024, &(block as u32).to_le_bytes().repeat(256));
    plant(&here, &format!("sif f block[TIND] {block}; feature shared_blocks"));
    assert!(here.fails(1, "damaged", "check", "error").text().contains("loops back"));
}

/// Names that fold in every way: accents, several letters for one, Hangul, an invisible character,
/// letters newer than Unicode 12.1, and a folded form of over 255 bytes.
fn awkward_names() -> Vec<String> {
    let long = "ΐ".repeat(100);
    let stems =
        ["Name", "École", "Straße", "İᾈς", "한글", "A\u{301}\u{323}", "so\u{ad}ft", "Ꟁ𐕰", &long];
    (0..40).flat_map(|index| stems.map(|stem| format!("{stem}-{index}"))).collect()
}

const FOLD_D: &str = "sif d flags 0x40080000";

#[test]
fn a_case_folded_index_is_verified_by_the_folded_names() {
    for hash in ["legacy", "half_md4", "tea"] {
        let Some(here) = prepared("-O casefold", &format!("ssv def_hash_version {hash}")) else {
            return;
        };
        let names = awkward_names().into_iter().map(|name| format!("write /dev/null {name}; "));
        debugfs(&here, "sound", &format!("cd d; {}", names.collect::<String>()));

        // Indexed by the names as they stand, and only then flagged.
        here.sh("e2fsck -fyD sound || [ $? = 1 ]");
        both_find(&here, "sif d flags 0x40081000", "directory_index", "does not lead to");

        here.sh("e2fsck -fyD damaged || [ $? = 1 ]");
        assert!(here.sh("debugfs -R 'htree d' damaged").contains("Root node dump"));
        here.is_clean("ext2", "damaged");
    }
}

#[test]
fn a_case_folded_directory_has_each_name_once_and_in_utf8_if_strict() {
    for (options, is_strict) in [("", false), ("-E encoding=utf8,encoding_flags=strict", true)] {
        let Some(here) = prepared(&format!("-O casefold {options}"), FOLD_D) else { return };
        plant(&here, "mkdir d/É; mkdir d/é");
        assert!(here.sh("e2fsck -fn -E check_encoding damaged || :").contains("Duplicate entry"));
        reports(&here, "duplicate_name", "have one name");
        here.ok("-w damaged", "touch d/É/upper; rmdir d/é; stat d/é/upper");
        both_find(&here, "sif f flags 0x40080000", "bad_inode", "not a directory");

        plant(&here, "");
        here.sh("debugfs -w -R \"mkdir d/$(printf 'A\\377')\" damaged");
        let ran = here.run("-w sound", b"touch d/A\xff");
        assert_eq!(ran.stderr.contains("only names in UTF-8"), is_strict, "{}", ran.stderr);
        if is_strict {
            assert!(Judge::of("ext2").objection(&here.path("damaged")).is_some());
            reports(&here, "bad_entry", "not UTF-8");
        } else {
            here.is_clean("ext2", "damaged");
        }
    }
}

#[test]
#[ignore = "slow"]
fn names_are_added_to_a_case_folded_directory_as_linux_would() {
    let Some(here) = prepared("-O casefold,inline_data", "sif d flags 0x50000000") else { return };
    here.ok("-w sound", "mkdir d/Sub; echo old > d/Note; echo new > d/NOTE; touch d/x; rm d/X");
    assert_eq!(here.ok("sound", "ls d; cat d/note"), "Note\nSub\nnew\n");
    here.refuses("sound", "mkdir d/SUB", "exists");
    here.refuses("sound", "touch d/..\u{200b}", "would take this name");

    let touches = awkward_names().into_iter().map(|name| format!("touch 'd/sub/{name}'\n"));
    let edits = "rm d/sub/STRASSE-0; mv d/sub/NAME-1 d/sub/e\u{301}COLE-1; touch d/sub/name-1";
    here.ok("-w sound", &(touches.collect::<String>() + edits));
    here.refuses("sound", "mkdir d/sub/NAME-1", "exists");
    assert_eq!(here.ok("sound", "ls d/sub").lines().count(), awkward_names().len() - 1);
    assert!(here.sh("debugfs -R 'htree d/Sub' sound").contains("Root node dump"));
    here.is_clean("ext2", "sound");

    let commands = "cd d/SUB; ls | wc -l; ls -l > /dev/null && echo found all
        ls STRASSE-7 éCOLE-9; for n in $(seq 200); do touch ÜBER-ΐ-$n; done";
    let Some(said) = in_linux(&here, "sound", commands) else { return };
    assert!(said.contains("359\nfound all\n") && !said.contains("No such"), "{said}");
    assert!(!said.contains("EXT4-fs error") && !said.contains("EXT4-fs warning"), "{said}");
    here.ok("sound", "stat d/sub/über-ΐ-200");
    here.is_clean("ext2", "sound");
}
