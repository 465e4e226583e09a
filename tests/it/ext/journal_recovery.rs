//! Recovering ext3 and ext4 after a power cut, judged by e2fsck and by Linux.

use crate::rig::logs::{fast_commit, words};
use crate::support::sandbox::Sandbox;
use crate::support::tools::{folder_from, have, is_root};

const TOOLS: &str = "mke2fs debugfs e2fsck dumpe2fs";
const BLOCK: u64 = 1024;

/// Makes `disk` with 1 KiB blocks, and the files `f` and `g` of 20 blocks each.
fn make(here: &Sandbox, options: &str) {
    here.sh("rm -rf tree disk; mkdir -p tree/d");
    here.write("tree/f", [b'f'; 20 * 1024]);
    here.write("tree/g", [b'g'; 20 * 1024]);
    here.sh(&format!("mke2fs -q -b 1024 {options} -d tree disk 16M"));
}

fn debugfs(here: &Sandbox, edits: &str) {
    here.write("edits", edits);
    here.sh("debugfs -w -f edits disk");
}

/// Where a block of a file is, by debugfs.
fn block_of(here: &Sandbox, file: &str, index: u64) -> u64 {
    here.sh(&format!("debugfs -R 'bmap {file} {index}' disk")).trim().parse().unwrap()
}

fn inode_of(here: &Sandbox, path: &str) -> u32 {
    here.json("disk", &format!("stat {path}"))["inode"].as_u64().unwrap() as u32
}

/// Two transactions, which fill the first two blocks of `f` with `1` and `2`.
fn log_two_transactions(here: &Sandbox, checksums: &str) {
    let [first, second] = [0, 1].map(|index| block_of(here, "f", index));
    here.write("one", [b'1'; 1024]);
    here.write("two", [b'2'; 1024]);
    debugfs(here, &format!("jo {checksums}\njw -b {first} one\njw -b {second} two\njc\n"));
}

fn patch_journal(here: &Sandbox, position: u64, offset: u64, bytes: &[u8]) {
    here.patch("disk", block_of(here, "<8>", position) * BLOCK + offset, bytes);
}

#[track_caller]
fn is_at_rest(here: &Sandbox, image: &str) {
    here.is_clean("ext2", image);
    assert!(here.ok(image, "check").starts_with("consistent: 0 errors, 0 notes"));
    let summary = here.sh(&format!("dumpe2fs -h {image}"));
    for sign in ["needs_recovery", "orphan_present", "First orphan"] {
        assert!(!summary.contains(sign), "{summary}");
    }
    assert!(summary.contains("Journal start:            0"), "{summary}");
}

/// `-w` refuses by name and changes nothing, and the other modes still read.
#[track_caller]
fn is_refused(here: &Sandbox, cause: &str) {
    let before = here.read("disk");
    here.fails(2, "-w disk", "touch x", cause);
    here.fails(1, "-s disk", "ls d; touch x", "cannot write");
    here.ok("-s disk", "cat g");
    here.ok("disk", "cat g");
    assert!(here.read("disk") == before, "{cause}");
}

#[test]
fn a_journal_is_replayed_and_emptied_as_e2fsck_does_it() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    for (options, checksums) in
        [("-t ext3", ""), ("-t ext3", "-c"), ("-t ext4", "-c -v 2"), ("-t ext4", "-c -v 3")]
    {
        make(&here, options);
        log_two_transactions(&here, checksums);
        debugfs(&here, "ssv free_blocks_count 7\nssv free_inodes_count 7");
        here.sh("cp disk theirs; e2fsck -fy theirs || true; debugfs -R 'dump f expected' theirs");

        let ran = here.fails(0, "-w disk", "", "recovered: replayed 2 transactions");
        assert_eq!(ran.stderr.lines().count(), 1);
        is_at_rest(&here, "disk");
        here.sh("debugfs -R 'dump f found' disk; cmp found expected; ! cmp -s found tree/f");
        let sequence = |image| here.sh(&format!("dumpe2fs -h {image} | grep 'Journal sequence'"));
        assert_eq!(sequence("disk"), sequence("theirs"));
        assert_eq!(here.run("-w disk", "mkdir new").stderr, "");
    }
}

#[test]
fn recovery_is_where_the_history_starts() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    make(&here, "-t ext4");
    log_two_transactions(&here, "-c");
    let before = here.read("disk");

    here.fails(1, "disk", "mkdir x", "open read-only");
    here.fails(0, "-s disk", "save saved; mount -s", "recovered in memory");
    here.ok("-s disk", "crash 1 mkdir x; undo; mkdir y; save edited");
    here.fails(1, "-s disk", "changes", "nothing to show");
    assert!(here.read("disk") == before);

    here.fails(1, "-w disk", "mkdir x; undo; undo", "nothing to undo");
    for image in ["saved", "edited", "disk"] {
        is_at_rest(&here, image);
        assert!(here.bytes(image, "cat f").starts_with(b"1111"));
    }
}

#[test]
fn orphans_are_deleted_or_truncated() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    for options in ["-t ext3", "-t ext4", "-t ext4 -O inline_data"] {
        make(&here, options);
        let [d, f, g] = ["d", "f", "g"].map(|path| inode_of(&here, path));
        debugfs(
            &here,
            &format!(
                "sif f size 1500\nsif f dtime @{g}\nsif g links_count 0\nsif g dtime @{d}\n\
                 unlink g\nsif d links_count 0\nsif d size 0\nunlink d\nsif / links_count 3\n\
                 ssv last_orphan {f}\nfeature needs_recovery"
            ),
        );
        assert!(here.ok("disk", "check").contains("3 files open at the time"), "{options}");

        here.fails(0, "-w disk", "truncate -s 3000 f", "3 orphans");
        is_at_rest(&here, "disk");
        assert_eq!(here.bytes("disk", "cat f"), [[b'f'; 1500], [0; 1500]].concat());
    }
}

#[test]
fn what_cannot_be_recovered_is_refused_and_left_alone() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    // The journal has its superblock, and then a descriptor, a copy and a commit block, twice.
    for (checksums, position, offset, bytes, cause) in [
        ("-c", 1, 500, &b"x"[..], "transaction 1 is damaged"),
        ("-c", 2, 500, b"x", "1 damaged block"),
        ("-c", 3, 500, b"x", "transaction 1 is damaged"),
        ("-c", 0, 500, b"x", "fails its checksum"),
        ("", 1, 12, &[0x7f], "1 damaged block"),
        ("", 0, 40, &[0x40], "unknown features"),
        ("", 0, 32, &(-5i32).to_be_bytes(), "recorded the error -5"),
    ] {
        make(&here, if checksums.is_empty() { "-t ext3" } else { "-t ext4" });
        log_two_transactions(&here, checksums);
        patch_journal(&here, position, offset, bytes);
        is_refused(&here, cause);
    }

    for (options, edits, cause) in [
        ("-t ext4 -O bigalloc", "feature needs_recovery", "bigalloc"),
        ("-t ext4", "feature needs_recovery\nssv state 3", "marked as having errors"),
        ("-t ext4 -O ^has_journal", "ssv state 0\nssv last_orphan 13", "not cleanly unmounted"),
        ("-t ext4", "ssv last_orphan 13\nsif <13> dtime @13", "comes back to inode 13"),
        ("-t ext4", "ssv last_orphan 8", "cannot be one"),
        ("-t ext4", "ssv last_orphan 99", "but is free"),
        (
            "-t ext4",
            "ssv journal_inum 0\nssv journal_uuid random\nfeature needs_recovery",
            "another device",
        ),
    ] {
        make(&here, options);
        debugfs(&here, edits);
        is_refused(&here, cause);
    }
    let report = here.run("disk", "check").text();
    assert!(report.contains("cannot be replayed") && !report.contains("after replaying"));
}

#[test]
fn a_disk_that_may_be_mounted_is_not_recovered() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    make(&here, "-t ext4");
    let script = "! sleep 0.05; debugfs -w -R 'feature needs_recovery' disk\nmkdir x";
    assert!(here.run("-w disk", script).stderr.contains("it is mounted"));
    here.sh("dumpe2fs -h disk | grep needs_recovery");

    if is_root() && have("losetup") {
        let device = here.sh("losetup -f --show disk");
        let ran = here.run("-w disk", "");
        here.sh(&format!("losetup -d {device}"));
        assert!(ran.status == 2 && ran.stderr.contains(device.trim()), "{ran:?}");
    }
}

#[test]
fn check_finds_bad_fields_in_the_journal_and_junk_in_the_orphan_file() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    let finds = |cause: &str| {
        let ran = here.run("--json disk", "check");
        assert!(ran.status == 1 && ran.text().contains(cause), "{cause}: {}", ran.text());
    };
    for (offset, value, field) in [
        (16, 500, "s_maxlen"),
        (20, 0, "s_first"),
        (20, 5000, "s_first"),
        (44, 1, "s_feature_ro_compat"),
        (64, 2, "s_nr_users"),
    ] {
        make(&here, "-t ext4");
        patch_journal(&here, 0, offset, &u32::to_be_bytes(value));
        finds(field);
        here.fails(2, "-w disk", "touch x", field);
    }

    for (options, offset, cause) in [
        ("", 4, "fails its checksum"),
        ("", 1016, "no magic number"),
        (",^metadata_csum", 4, "orphan_present is not set"),
    ] {
        make(&here, &format!("-t ext4 -O orphan_file{options}"));
        let number = here.sh("dumpe2fs -h disk | sed -n 's/Orphan file inode: *//p'");
        let block = block_of(&here, &format!("<{}>", number.trim()), 1);
        here.patch("disk", block * BLOCK + offset, &[13]);
        here.sh("e2fsck -fn disk 2>&1 | grep -i 'orphan file'");
        finds(cause);
    }
}

#[test]
fn fast_commits_count_only_when_whole_and_never_take_what_is_in_use() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    make(&here, "-t ext4 -O fast_commit,^metadata_csum");
    log_two_transactions(&here, "");
    let [f, g] = ["f", "g"].map(|path| inode_of(&here, path));
    let (of_f, of_g) = (block_of(&here, "f", 0) as u32, block_of(&here, "g", 0) as u32);
    // Linux declares the feature when it mounts. Of 1040 blocks, the last 15 are for fast commits.
    patch_journal(&here, 0, 43, &[0x22]);
    here.sh("cp disk base");
    let log = |commits: &[&[u8]]| {
        here.sh("cp base disk");
        for (position, commit) in (1025..).zip(commits) {
            patch_journal(&here, position, 0, commit);
        }
    };

    let head = (9, words(&[0, 3], b""));
    let rename =
        fast_commit(3, &[head.clone(), (4, words(&[2, f], b"h")), (5, words(&[2, f], b"f"))]);
    // `g` gains a block before the log says that `f` has let go of it.
    let pass_on = fast_commit(3, &[(1, words(&[g, 0, 1, of_f], b"")), (2, words(&[f, 0, 1], b""))]);
    let mut torn = pass_on.clone();
    torn[12] ^= 1;

    for (second, count, first_bytes) in [(&pass_on, 2, [b'1', 0]), (&torn, 1, [b'g', b'1'])] {
        log(&[&rename, second]);
        let starts = |mode| ["g", "h"].map(|name| here.bytes(mode, &format!("cat {name}"))[0]);
        assert_eq!(starts("disk"), first_bytes);
        here.ok("disk", "save -f copy");
        here.sh("e2fsck -fp copy; debugfs -R 'stat h' copy | grep 'Links: 1'");

        here.fails(0, "-w disk", "", &format!("and {count} fast commit"));
        is_at_rest(&here, "disk");
        assert_eq!(starts("disk"), first_bytes);
    }

    log(&[&rename, &torn, &pass_on]);
    is_refused(&here, "fast commit 2 is damaged");
    for (tag, cause) in [
        ((1, words(&[f, 30, 1, of_g], b"")), "in use already"),
        ((1, words(&[f, 30, 1, 2], b"")), "in use already"),
        ((1, words(&[f, 30, 9, 16_380], b"")), "no file may use"),
        ((2, words(&[8, 0, 9], b"")), "belongs to the file system"),
        ((4, words(&[2, 99], b"x")), "which is free"),
        ((4, words(&[f, g], b"x")), "no directory"),
        ((4, words(&[2, 11], b"x")), "a second name"),
        ((5, words(&[2, 2], b"..")), "no file can be called"),
    ] {
        log(&[&fast_commit(3, &[head.clone(), tag])]);
        is_refused(&here, cause);
    }
}

/// For both boots: the disks, and how to list a tree without `ours` and one more folder.
const IN_LINUX: &str = r#"disks='0 1 2 3 4 5 6' churned='0 1 4 5 6' busy='0 1 6'
    list() (
        cd $1; some="find . ( -name ours -o -name $2 ) -prune -o"
        $some -type d -print | sort
        $some ! -type d -print | sort | xargs stat -c '%n %A %h %s'
        $some -type f -size +0 -print | sort | xargs md5sum
    )"#;

/// Linux mounts each of ours, and recovers an original to compare it with. Linux 6.1 fails to
/// replay its own fast commits after `churn`, so disks 4 to 6 are left out of that.
const COMPARE: &str = r#"modprobe loop; mkdir /ours /theirs; set -e
    for disk in $disks; do
        losetup -o $((disk << 25)) /dev/loop$disk /dev/vda; mount -t ext4 /dev/loop$disk /ours
        list /ours busy | sed "s/^/tree $disk /"
        if [ $disk -lt 4 ]; then
            losetup -o $((disk + 7 << 25)) /dev/loop7 /dev/vda; mount -t ext4 /dev/loop7 /theirs
            list /ours ours > /tmp/ours; list /theirs ours > /tmp/theirs; diff /tmp/ours /tmp/theirs
            umount -d /theirs
        fi
        cp /ours/ours/data /ours/more; rm -r /ours/many /ours/old; umount /ours
    done"#;

#[test]
#[ignore = "slow"]
fn what_linux_was_writing_is_recovered_as_linux_recovers_it() {
    let Some(judges) = folder_from("FSDIVE_JUDGES") else { return };
    if !have(TOOLS) || !have("qemu-system-x86_64") {
        return;
    }
    let here = Sandbox::new();
    let trees_after = |image: &str, script: &str| -> Vec<String> {
        here.write("job", format!("{IN_LINUX}\n{script}"));
        let linux = judges.join("linux.sh");
        let boot = format!("KJ_TIMEOUT=600 '{}' {image} \"$(cat job)\"", linux.display());
        let said = here.sh(&format!("{boot} > said || {{ grep -v ^tree said; false; }}; cat said"));
        said.lines().filter(|line| line.starts_with("tree")).map(str::to_owned).collect()
    };

    let kinds = [
        "-t ext3 -b 1024",
        "-t ext4 -b 4096 -O orphan_file,quota",
        "-t ext4 -b 1024 -O fast_commit,quota",
        "-t ext4 -b 4096 -O fast_commit,orphan_file -J fast_commit_size=256",
        "-t ext4 -b 1024 -O fast_commit,^metadata_csum",
        "-t ext4 -b 4096 -O fast_commit,orphan_file -J fast_commit_size=256",
        "-t ext4 -b 2048 -O fast_commit,orphan_file,inline_data -J fast_commit_size=512",
    ];
    for options in kinds {
        here.sh(&format!("rm -f one; mke2fs -q {options} -J size=8 one 32M; cat one >> cut"));
    }
    let synced = trees_after("cut", include_str!("journal_recovery/work.sh"));
    assert!(synced.len() > 150 * kinds.len());

    here.write("data", [b'd'; 300_000]);
    for (index, options) in kinds.iter().enumerate() {
        here.sh(&format!("dd if=cut of=disk bs=32M skip={index} count=1; cp disk before"));
        here.ok("disk", &format!("check; get -r / read{index}"));
        here.sh("cmp disk before");

        let said = here.fails(0, "-w disk", "", "orphans").stderr;
        assert!(said.contains("fast commits") || !matches!(index, 2..=5), "{options}: {said}");
        is_at_rest(&here, "disk");
        here.exports("disk", &format!("read{index}"));
        here.ok("-w disk", "mkdir ours; put data ours/data");
        here.sh("cat disk >> both");
    }

    here.sh("cat cut >> both");
    let recovered = trees_after("both", COMPARE);
    assert_eq!(recovered.iter().zip(&synced).find(|(ours, theirs)| ours != theirs), None);
    assert_eq!(recovered.len(), synced.len());
    for index in 0..kinds.len() {
        here.sh(&format!("dd if=both of=disk bs=32M skip={index} count=1"));
        is_at_rest(&here, "disk");
    }
}
