//! Changing ext4, as judged by e2fsprogs and by a real Linux.

use fastrand::Rng;

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::{EXT4_VARIANTS, folder_from, have};

fn make(here: &Sandbox, options: &str, size: &str) {
    here.sh(&format!("rm -f disk; mke2fs -qF -t ext4 {options} disk {size} 2>&1"));
}

fn debugfs(here: &Sandbox, requests: &str) -> String {
    here.write("requests", requests.replace("; ", "\n"));
    here.sh("debugfs -w -f requests disk 2>&1")
}

fn lines(numbers: impl Iterator<Item = usize>, line: impl Fn(usize) -> String) -> String {
    numbers.map(|number| line(number) + "\n").collect()
}

/// Long, so that few fit in a block, and with bytes whose hash depends on whether `char` is signed.
fn long_name(number: usize) -> String {
    format!("é{number}-{}", "n".repeat(100 + number % 140))
}

/// Writes `count` pieces with holes between them, in random order, to `/f` and to the model.
fn scattered_writes(count: usize, stride: usize, model: &mut Vec<u8>) -> String {
    let mut order: Vec<usize> = (0..count).collect();
    Rng::with_seed(1).shuffle(&mut order);
    let mut script = "open /f w\n".to_owned();
    for piece in order {
        let (at, text) = (piece * stride + 7, format!("piece{piece}"));
        model.resize(model.len().max(at + text.len()), 0);
        model[at..][..text.len()].copy_from_slice(text.as_bytes());
        script += &format!("lseek 0 {at}; write 0 {text}\n");
    }
    script + "close 0\n"
}

#[test]
#[ignore = "slow"]
fn an_extent_tree_grows_and_shrinks_through_every_depth() {
    if !have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    make(&here, "-b 1024", "32M");
    let mut model = Vec::new();
    here.ok("-w disk", &scattered_writes(3000, 2048, &mut model));

    for (size, depth) in [(model.len(), 2), (500_000, 1), (7000, 0), (0, 0)] {
        here.ok("-w disk", &format!("truncate /f {size}"));
        here.is_clean("ext4", "disk");
        let listing = debugfs(&here, "dump /f copy; ex /f");
        assert!(size == 0 || listing.contains(&format!(" 0/ {depth} ")), "{listing:.300}");
        assert!(here.read("copy") == model[..size]);
    }
}

#[test]
fn writing_into_an_unwritten_extent_shows_nothing_stale() {
    if !have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    make(&here, "-b 1024", "8M");
    here.write("junk", [0xee; 200 << 10]);
    debugfs(&here, "write junk f; punch f 0; fallocate f 0 199; sif f size 102400");

    here.ok("-w disk", "open f r+; lseek 0 5000; write 0 middle; close 0; truncate f 150K");
    here.is_clean("ext4", "disk");
    let listing = debugfs(&here, "dump f copy; stat f");
    assert!(listing.contains("(0-3[u])") && listing.contains("(5-199[u])"), "{listing}");
    let mut expected = vec![0; 150 << 10];
    expected[5000..5006].copy_from_slice(b"middle");
    assert!(here.read("copy") == expected);

    // Once all of it is written, the pieces are one extent again.
    here.ok("-w disk", &format!("open f r+; write 0 {}", "x".repeat(200 << 10)));
    assert!(debugfs(&here, "stat f").contains("(0-199):"));
}

#[test]
fn a_file_with_pointers_keeps_them_and_their_limit() {
    if !have("mke2fs tune2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 400_000));
    make(&here, "-b 1024 -O ^extent,^64bit", "8M");
    debugfs(&here, "write data old");
    here.sh("tune2fs -O extent disk");

    here.ok("-w disk", "cp old new; echo more >> old; truncate new 100G");
    here.refuses("disk", "truncate old 100G", "has pointers and no extents");
    here.is_clean("ext4", "disk");
    assert!(debugfs(&here, "stat old; dump old copy").contains("(DIND)"));
    assert!(here.read("copy") == [here.read("data"), b"more\n".to_vec()].concat());
}

#[test]
fn a_new_file_passes_over_small_gaps() {
    if !have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    make(&here, "-b 4096", "128M");
    here.write("small", [1; 8192]);
    here.write("medium", [2; 40_000]);
    here.write("large", random_bytes(1, 20 << 20));
    here.ok("-w disk", &lines(0..400, |n| format!("put small {n}")));
    here.ok("-w disk", &lines((0..400).step_by(2), |n| format!("rm {n}")));

    here.ok("-w disk", "put medium large /");
    for name in ["medium", "large"] {
        let listing = debugfs(&here, &format!("ex {name}"));
        assert_eq!(listing.matches(" 0/ 0 ").count(), 1, "{listing}");
    }
}

#[test]
#[ignore = "slow"]
fn an_index_is_made_and_kept_with_every_hash() {
    if !have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    for (options, hash, flags) in [
        ("-b 1024", "half_md4", 1),
        ("-b 1024 -O ^metadata_csum", "tea", 2),
        ("-b 1024 -O inline_data", "legacy", 1),
    ] {
        make(&here, options, "32M");
        debugfs(&here, &format!("ssv def_hash_version {hash}; ssv flags {flags}"));
        let create = |n| format!("touch d/{}", long_name(n));
        here.ok("-w disk", &format!("mkdir d e\n{}", lines(0..1000, create)));
        let remove = lines((0..1000).step_by(3), |n| format!("rm d/{}", long_name(n)));
        here.ok("-w disk", &format!("{remove}{}mv d e/", lines(1000..1500, create)));

        here.is_clean("ext4", "disk");
        let index = debugfs(&here, "htree e/d");
        assert!(index.contains("Indirect levels: 1"), "{index:.300}");
        let listing = debugfs(&here, "ls -p e/d");
        let live =
            listing.lines().filter(|line| line.contains("-nnnn") && !line.starts_with("/0/"));
        assert_eq!(live.count(), 1500 - 334);
    }
}

#[test]
fn an_index_on_ext2_is_kept_but_none_is_made() {
    if !have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    here.sh("mke2fs -qF -t ext2 -b 1024 disk 8M");
    let create = |n| format!("touch {}", long_name(n));
    here.ok("-w disk", &lines(0..50, create));
    assert!(debugfs(&here, "htree /").contains("Not a hash-indexed"));

    here.sh("e2fsck -fyD disk || e2fsck -fn disk");
    here.ok("-w disk", &lines(50..300, create));
    here.is_clean("ext2", "disk");
    assert_eq!(debugfs(&here, "htree /").matches("-nnnn").count(), 300);
}

#[test]
#[ignore = "slow"]
fn a_full_index_is_refused_unless_it_may_grow_a_level() {
    if !have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::without_read_back();
    let script = format!("touch f\n{}", lines(0..36_000, |n| format!("ln f {n:0250}")));
    make(&here, "-b 1024", "64M");
    here.fails(1, "-w disk", &script, "index is full");
    here.is_clean("ext4", "disk");

    make(&here, "-b 1024 -O large_dir", "64M");
    here.ok("-w disk", &script);
    here.is_clean("ext4", "disk");
    assert!(debugfs(&here, "htree /").contains("Indirect levels: 2"));
}

#[test]
fn small_files_and_directories_are_inline_until_they_outgrow_the_inode() {
    if !have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    make(&here, "-b 1024 -O inline_data", "8M");
    let is_inline = |path| debugfs(&here, &format!("stat {path}")).contains("Size of inline data");
    let line = "x".repeat(49);

    here.ok("-w disk", &format!("mkdir d; echo {line} > d/f; touch d/one d/two d/three d/four"));
    debugfs(&here, "ea_set d/f user.a b");
    here.ok("-w disk", &format!("echo {line} >> d/f; rm d/two"));
    here.is_clean("ext4", "disk");
    assert!(is_inline("d") && is_inline("d/f"));

    here.ok("-w disk", &format!("echo {line} >> d/f; touch d/{}", long_name(0)));
    here.is_clean("ext4", "disk");
    assert!(!is_inline("d") && !is_inline("d/f"));
    assert!(debugfs(&here, "ea_list d/f; dump d/f copy").contains("user.a (1) = \"b\""));
    assert_eq!(here.read("copy"), format!("{line}\n").repeat(3).as_bytes());
}

#[test]
fn groups_that_were_never_written_may_hold_anything() {
    if !have("mke2fs dumpe2fs") {
        return;
    }
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 12 << 20));
    for features in ["flex_bg", "^flex_bg,^metadata_csum,uninit_bg"] {
        here.write("disk", random_bytes(2, 24 << 20));
        let lazy = "-E nodiscard,lazy_itable_init=1";
        here.sh(&format!("mke2fs -qF -t ext4 -b 1024 -g 2048 -N 400 -O {features} {lazy} disk"));
        let unwritten = || here.sh("dumpe2fs disk 2>&1").matches("_UNINIT").count();
        let before = unwritten();

        here.ok("-w disk", &format!("put data /\n{}", lines(0..300, |n| format!("touch {n}"))));
        here.is_clean("ext4", "disk");
        assert!(unwritten() + 10 < before);
    }
}

#[test]
fn a_reused_inode_has_a_new_generation() {
    if !have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    make(&here, "", "8M");
    let life = |script, name| {
        here.ok("-w disk", script);
        let status = debugfs(&here, &format!("stat {name}"));
        let word_after = |label| status.split(label).nth(1).unwrap().split_whitespace().next();
        ["Inode: ", "Generation: "].map(|label| word_after(label).unwrap().to_owned())
    };
    let ([inode, generation], [same, next]) = (life("touch a", "a"), life("rm a; touch b", "b"));
    assert!(inode == same && generation != next && generation != "0");
}

#[test]
#[ignore = "slow"]
fn a_directory_with_too_many_subdirectories_stops_counting_them() {
    if !have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::without_read_back();
    make(&here, "-b 4096 -N 66000 -O inline_data", "64M");
    here.ok("-w disk", &format!("mkdir d; cd d\n{}", lines(0..65_001, |n| format!("mkdir {n}"))));
    here.ok("-w disk", "rmdir d/7");
    here.is_clean("ext4", "disk");
    assert!(debugfs(&here, "stat d").contains("Links: 1 "));
}

#[test]
fn what_cannot_be_kept_valid_is_refused_as_narrowly_as_it_can_be() {
    if !have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    make(&here, "-O encrypt,verity,mmp", "8M");
    here.ok("-w disk", "mkdir secret; echo text > sealed");
    here.ok("-w disk", "iset secret flags 0x80800; iset sealed flags 0x180000");
    here.refuses("disk", "touch secret/new", "encrypted");
    here.refuses("disk", "echo more >> sealed", "fs-verity");
    here.ok("-w disk", "mkdir d; chmod 600 sealed; mv secret sealed d; rm d/sealed");

    let block = here.json("disk", "super")["mmp_block"].as_u64().unwrap();
    here.patch("disk", block * 1024 + 4, &[7, 0, 0, 0]);
    here.fails(2, "-w disk", "touch f", "(mmp)");
    for feature in ["bigalloc", "shared_blocks", "read-only"] {
        make(&here, if feature == "bigalloc" { "-O bigalloc" } else { "" }, "8M");
        debugfs(&here, &format!("feature {feature}"));
        here.fails(2, "-w disk", "touch f", feature);
    }
}

#[test]
fn a_fresh_checksum_never_hides_damage() {
    if !have("mke2fs") {
        return;
    }
    let here = Sandbox::new();
    for (column, byte, script) in
        [("block_bitmap", 1000, "mkdir d"), ("inode_bitmap", 100, "touch f")]
    {
        make(&here, "-b 1024", "8M");
        let block = here.objects("disk", "groups")[0][column].as_u64().unwrap();
        here.patch("disk", block * 1024 + byte, &[0x55]);
        here.refuses("disk", script, "fails its checksum");
    }
}

/// Each variant is a file on the disk that Linux boots with, so that one boot judges them all.
#[test]
#[ignore = "slow"]
fn linux_reads_and_extends_what_we_wrote_and_we_edit_what_it_wrote() {
    let Some(judges) = folder_from("FSDIVE_JUDGES") else { return };
    if !have("mke2fs debugfs qemu-system-x86_64") {
        return;
    }
    let here = Sandbox::new();
    here.sh("mkdir carrier");
    let mut model = Vec::new();
    let names = lines(0..400, long_name);
    let ours = scattered_writes(400, 32 << 10, &mut model)
        + "mkdir -p d/e; echo tiny > d/e/t; ln -s d/e/t link\n"
        + &lines(0..400, |n| format!("touch d/{}", long_name(n)));

    // Linux cannot mount blocks larger than a page.
    let variants = &EXT4_VARIANTS[..EXT4_VARIANTS.len() - 1];
    for (index, options) in variants.iter().enumerate() {
        make(&here, &format!("-N 1500 {options}"), "16M");
        here.ok("-w disk", &ours);
        here.sh(&format!("mv disk carrier/{index}.img"));
    }
    here.write("carrier/names", names);
    here.write("carrier/f", &model);
    here.write(
        "job",
        "set -e; mount -t ext4 /dev/vda /mnt; modprobe loop; mkdir /x
         for image in /mnt/*.img; do
             mount -t ext4 -o loop $image /x; cmp /x/f /mnt/f; cat /x/link
             while read name; do test -f /x/d/$name; done < /mnt/names
             for n in $(seq 200); do echo $n > /x/d/linux-$n; done
             echo again >> /x/d/e/t; echo end >> /x/f; mkdir /x/d/e/theirs; umount /x
         done",
    );
    here.sh("mke2fs -qF -t ext2 -d carrier carrier.img 200M");
    let said = here
        .sh(&format!("KJ_TIMEOUT=400 '{}/linux.sh' carrier.img \"$(cat job)\"", judges.display()));
    assert_eq!(said.matches("tiny").count(), variants.len(), "{said}");

    for index in 0..variants.len() {
        here.ok("carrier.img", &format!("get {index}.img disk"));
        let edits =
            "cat d/e/t d/linux-200; rm d/linux-1*; mv d/e/theirs /; truncate f 1M; cp -r d c";
        assert_eq!(here.ok("-w disk", edits), "tiny\nagain\n200\n");
        here.is_clean("ext4", "disk");
    }
}

#[test]
fn changes_shows_extents_and_undo_takes_them_back() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext4 disk 8M; echo one > f");
    let before = here.bytes("disk", "super; groups; inode f");
    let grown = here.ok("-w disk", &format!("echo {} >> f; changes; undo", "x".repeat(3000)));
    assert!(
        grown.contains("inode 12, extent 0: ee_len 1 → 3") && !grown.contains("block["),
        "{grown}"
    );
    assert!(here.bytes("disk", "super; groups; inode f") == before);
    here.is_clean("ext4", "disk");
}

#[test]
fn damage_elsewhere_never_steers_a_write() {
    if !have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    let names = lines(0..20, |n| format!("touch d/{}", long_name(n)));
    for (damage, script, cause) in [
        ("set_bg 0 itable_unused 2037; set_bg 0 checksum calc", "touch new", "as never used"),
        ("sif a block[5] JOURNAL", "open a r+; write 0 x", "which holds the journal"),
        ("sif a block[5] JOURNAL", "rm a", "which holds the journal"),
        ("feature -dir_index", "touch d/new", "cannot be kept up"),
    ] {
        make(&here, "-b 1024 -N 4096", "16M");
        here.ok("-w disk", &format!("echo text > a; mkdir d\n{names}"));
        let journal = here.sh("debugfs -R 'bmap <8> 0' disk 2>&-");
        debugfs(&here, &damage.replace("JOURNAL", journal.trim()));
        here.refuses("disk", script, cause);
    }
}

#[test]
fn a_leaf_whose_room_is_in_small_gaps_is_packed_and_not_split() {
    if !have("mke2fs") {
        return;
    }
    let here = Sandbox::new();
    make(&here, "-b 1024", "8M");
    here.ok("-w disk", &format!("mkdir d\n{}", lines(100..190, |n| format!("touch d/{n}"))));
    here.ok("-w disk", &lines((100..190).step_by(2), |n| format!("rm d/{n}")));
    here.ok("-w disk", &lines(0..2, |n| format!("touch d/{n:0250}")));
    assert_eq!(here.json("disk", "stat d")["size"], 3 * 1024);
    here.is_clean("ext4", "disk");
}

#[test]
fn images_that_others_wrote_can_be_changed() {
    let Some(corpus) = folder_from("FSDIVE_CORPUS") else { return };
    let here = Sandbox::new();
    for name in ["cs111", "kernel-ext2", "kernel-ext4", "kernel-ext4-dirty-journal"] {
        here.sh(&format!("gzip -dc '{}/ext/{name}.img.gz' > disk", corpus.display()));
        let top = here.objects("disk", "find / -maxdepth 1 -type f");
        let resize = |file: &serde_json::Value| format!("truncate {} 5000\n", file["path"]);
        let resizes: String = top.iter().map(resize).collect();

        here.ok("-w disk", &format!("{resizes}mkdir ours; echo text > ours/f; cp -r ours copy"));
        here.is_clean("ext4", "disk");
    }
}

/// Linux leaves the ending of a block of entries in the block that it makes an index's root.
#[test]
#[ignore = "slow"]
fn a_directory_that_linux_indexed_can_be_moved() {
    if !have("mke2fs e2fsck") {
        return;
    }
    let here = Sandbox::new();
    here.sh("mke2fs -q -t ext4 -b 4096 disk 32M");
    let mount = "mount -t ext4 /dev/vda /mnt && cd /mnt";
    let fill = "mkdir big other && for n in $(seq 300); do echo $n > big/file_number_$n; done";
    if here.linux("disk", &format!("{mount} && {fill}")).is_none() {
        return;
    }

    here.ok("-w disk", "mv /big /other/big");
    here.is_clean("ext4", "disk");
    let read = here.linux("disk", &format!("{mount} && cat other/big/file_number_7"));
    assert_eq!(read.unwrap(), "7\n");
}
