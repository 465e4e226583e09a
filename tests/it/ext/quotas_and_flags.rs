//! Quota totals, and Linux's rules for flags and inheritance, judged by e2fsck, debugfs and Linux.

use std::path::{Path, PathBuf};

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::{folder_from, have};

const TOOLS: &str = "mke2fs debugfs e2fsck";
const QUOTAS: &str = "-t ext4 -O quota,project -E quotatype=usrquota:grpquota:prjquota";

fn linux() -> Option<PathBuf> {
    let judges = folder_from("FSDIVE_JUDGES")?;
    (have(TOOLS) && have("qemu-system-x86_64")).then(|| judges.join("linux.sh"))
}

/// Runs a script under Linux in the root of an image, and returns what it printed.
fn under_linux(here: &Sandbox, linux: &Path, image: &str, script: &str) -> String {
    let mount = "modprobe quota_v2; mount -t ext4 /dev/vda /mnt && cd /mnt || exit 9";
    here.write("job", format!("{mount}\numask 022\n{script}\n"));
    let said = here.sh(&format!("'{}' {image} \"$(cat job)\"", linux.display()));
    assert!(!said.contains("kernel:"), "{said}");
    said
}

/// The ids that have anything in use, as debugfs lists them.
fn quotas(here: &Sandbox, image: &str, kind: &str) -> String {
    let rows = "awk 'NR > 1 && $2 + $5 > 0 { print $1, $2, $5 }' | sort -n";
    here.sh(&format!("debugfs -R 'lq {kind}' {image} | {rows}"))
}

fn add_flag(here: &Sandbox, name: &str, flag: u64) {
    let old = here.json("disk", &format!("inode {name}"))["fields"]["flags"].as_u64().unwrap();
    here.sh(&format!("debugfs -w -R 'sif {name} flags {}' disk", old | flag));
}

/// The disk block that has a page of the user quota file, where blocks are of 1 KiB.
fn quota_block(here: &Sandbox, page: u64) -> u64 {
    here.sh(&format!("debugfs -R 'bmap <3> {page}' disk")).trim().parse().unwrap()
}

/// Files for so many owners, whose ids are far enough apart to need nodes of their own.
fn owners(range: std::ops::Range<u32>) -> String {
    let id = |index: u32| index.pow(3) * 401 + 1;
    range.map(|n| format!("echo {n} > o{n}; chown {}:{} o{n}\n", id(n), id(n) + 7)).collect()
}

#[test]
fn every_change_keeps_the_totals() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.make_tree();
    here.write("large", random_bytes(1, 3_000_000));
    for options in [
        "-b 1024",
        "-b 4096 -O inline_data,orphan_file",
        "-b 2048 -O ^extent,^64bit,^metadata_csum",
    ] {
        here.sh(&format!("rm -f disk; mke2fs -q {QUOTAS} {options} disk 48M"));
        here.ok("-w disk", "mkdir p; echo text > marked");
        add_flag(&here, "p", 0x2000_0000);
        here.write("edits", format!("sif p projid 70000\nea_set marked user.a {:0500}\n", 0));
        here.sh("debugfs -w -f edits disk; e2fsck -fy disk || [ $? = 1 ]");

        for script in [
            "put -r tree p/t; put large p/large; mknod p/null c 1 3",
            "chown -R 1000:2000 p/t; chown 5 marked; cp -a p/t/a copy",
            &owners(0..60),
            "truncate p/large 70000; echo more >> p/t/tiny; mv p/t/a moved; mv o1 o2",
            "chown 9:9 p/large; undo; chown 11:9 p/large; rm -r p/t/many marked o3*",
            "chown -R 77:77 /",
            "chown -R 0:0 /; rm -r p moved copy",
        ] {
            here.ok("-w disk", script);
            here.is_clean("ext2", "disk");
        }

        // A command that fails takes its new entry with it.
        here.fails(1, "-k -w disk", "chown 123 o5 nothing\nchown 123 o6", "no such file");
        here.is_clean("ext2", "disk");
        assert!(quotas(&here, "disk", "user").lines().any(|row| row.starts_with("123 ")));
    }
}

#[test]
fn a_full_disk_keeps_the_totals() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.write("large", random_bytes(2, 5_000_000));
    here.sh(&format!("mke2fs -q {QUOTAS} -b 1024 disk 4M"));
    here.fails(1, "-w disk", "touch e; open f w; write 0 --from large", "no space");
    here.is_clean("ext2", "disk");
    here.refuses("disk", "chown 4000000000 e", "no space");
}

#[test]
fn damaged_quotas_are_found_and_refuse_changes() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.sh(&format!("mke2fs -q {QUOTAS} -b 1024 disk 8M; cp disk sound"));
    let is_found = |words: &str| {
        let found = here.run("--json disk", "check").objects();
        let is_it = |finding: &serde_json::Value| {
            finding["code"] == "quota" && finding.to_string().contains(words)
        };
        assert!(found.iter().any(is_it), "{words}: {found:?}");
        assert_eq!(here.run("disk", "check").status, 1);
    };

    // A new file has its header, four nodes, and then a page of entries.
    for (page, offset, byte, words) in [
        (0, 0, 0, "magic number"),
        (0, 4, 2, "version is 2"),
        (0, 22, 1, "its header counts"),
        (0, 24, 3, "page 3 is used twice"),
        (0, 28, 2, "page 2 is wrongly listed"),
        (1, 0, 99, "points at page 99"),
        (2, 4, 1, "page 1 is used twice"),
        (5, 0, 5, "page 5 is wrongly listed"),
        (5, 8, 9, "counts 9 entries"),
        (5, 16, 1, "not those that its tree leads to"),
    ] {
        here.sh("cp sound disk");
        here.patch("disk", quota_block(&here, page) * 1024 + offset, &[byte]);
        is_found(words);
        here.refuses("disk", "touch f", "the user quota file is damaged");
    }

    for (edit, words) in [
        ("ssv usr_quota_inum 2", "s_usr_quota_inum is 2"),
        ("ssv grp_quota_inum 8", "s_grp_quota_inum is 8"),
        ("ssv prj_quota_inum 999999", "s_prj_quota_inum is 999999"),
    ] {
        here.sh(&format!("cp sound disk; debugfs -w -R '{edit}' disk; ! e2fsck -fn disk"));
        is_found(words);
        here.refuses("disk", "touch f", "corrupt");
    }

    // `iset` stays raw.
    here.sh("cp sound disk");
    here.ok("-w disk", "echo text > f; iset f uid 7");
    is_found("charges user 7 for 0 bytes and 0 inodes, but it has 1024 bytes and 1 inode");
    here.sh("! e2fsck -fn disk");
}

#[test]
#[ignore = "slow"]
fn linux_and_fsdive_take_turns_with_the_quota_files() {
    let Some(linux) = linux() else { return };
    let here = Sandbox::new();
    here.sh(&format!("mke2fs -q {QUOTAS} -O ea_inode -b 1024 disk 16M"));
    here.ok("-w disk", &owners(0..50));

    // Linux drops the entries of ids that own nothing, which leaves pages on both lists.
    let attributes =
        "for n in 1 2 3 4 5 6 7; do setfattr -n user.$n -v $(printf %03000d $n) o0; done";
    under_linux(
        &here,
        &linux,
        "disk",
        &format!("set -e; rm o1? o2? o33; {attributes}; chown 3 o0"),
    );
    here.is_clean("ext2", "disk");
    let size = || here.json("disk", "inode 3")["fields"]["size"].as_u64().unwrap();
    let before = size();
    here.ok("-w disk", &format!("chown 8:8 o0\n{}", owners(10..25)));
    assert_eq!(size(), before, "the free pages come first");
    here.is_clean("ext2", "disk");
    assert!(quotas(&here, "disk", "user").lines().any(|row| row == "8 23552 8"));

    here.ok("-w disk", &owners(50..90));
    under_linux(&here, &linux, "disk", &format!("set -e; rm o0 o1? o6?\n{}", owners(90..120)));
    here.is_clean("ext2", "disk");
}

/// Each of `im` and `ap` is a file, and with a `d` a directory: immutable, and append-only.
const TREE: &str = "mkdir imd apd shared flagged plain imd/sub apd/sub
    echo a > im; echo a > ap; touch ap0 imd/f apd/f apd/g plain/a plain/b plain/c plain/d
    chown 5:70000 shared; chmod 2775 shared
    touch s1 s2 s3 s4; mkdir s5; mknod s6 p; chmod 6755 s1 s3 s4 s5 s6; chmod 6745 s2";
const FLAGS: [(&str, u64); 6] = [
    ("im", 0x10),
    ("imd", 0x10),
    ("ap", 0x20),
    ("ap0", 0x20),
    ("apd", 0x20),
    ("flagged", 0x2003_80cf),
];
/// Commands that mean the same to fsdive and to Linux's shell.
const SCRIPT: &str = "echo b > im; echo b >> im; truncate -s 0 im; truncate -s 9 im; rm im; mv im x
    mv plain/a im; ln im x; chmod 600 im; chown 1 im; touch im; touch -d @5 im; cp ap im; cp im c1
    echo b > ap; echo b >> ap; echo b > ap0; truncate -s 0 ap; truncate -s 9 ap; rm ap; mv ap x
    mv plain/a ap; ln ap x; chmod 600 ap; chown :1 ap; touch ap; touch -d @5 ap; ln -s ap l1
    touch imd/n; mkdir imd/m; ln -s a imd/l; ln plain/a imd/h; rm imd/f; mv imd/f x; mv imd x
    mv plain/a imd/a; rmdir imd/sub; chmod 700 imd; touch imd; echo b > imd/f; touch imd/sub/n
    ln imd/f h1; touch apd/n; mkdir apd/m; ln plain/a apd/h; mv plain/b apd/b; mv plain/c apd/f
    rm apd/f; mv apd/f apd/x; mv apd/g x; rmdir apd/sub; mv apd x; chown 1 apd; touch apd
    echo b > apd/f; touch shared/f; mkdir -p shared/d/e; ln -s f shared/l; mknod shared/p p
    cp plain/a shared/c; cp -p s3 shared/kept; cp -a plain shared/a
    mv plain/d shared/moved; chown 1 s1; chown 1:1 s2; chown :0 s4; chown 1 s5; chown 1 s6
    echo b >> s3; echo b > flagged/f; mkdir -p flagged/d/e; ln -s f flagged/l; mknod flagged/p p
    ln flagged/f flagged/d/h; ln plain/a flagged/h; ln flagged/f out; mv flagged/d/e flagged/e";
/// What fsdive and the shell each call the ways of opening a file.
const OPENINGS: [(&str, &str); 4] = [("r", "<"), ("r+", "<>"), ("w", ">"), ("a", ">>")];

fn make_flagged_tree(here: &Sandbox, options: &str) {
    here.sh(&format!("mke2fs -q {options} -b 1024 disk 8M"));
    here.ok("-w disk", TREE);
    for (name, flag) in FLAGS {
        add_flag(here, name, flag);
    }
    if options == QUOTAS {
        here.sh("debugfs -w -R 'sif flagged projid 42' disk; e2fsck -fy disk || [ $? = 1 ]");
    }
}

/// Every file's type, mode, flags, owners, project, size and links, as debugfs has them.
fn describe(here: &Sandbox, image: &str) -> String {
    let mut paths: Vec<String> = here.ok(image, "find /").lines().map(str::to_owned).collect();
    paths.sort();
    here.write("asked", paths.iter().map(|path| format!("stat {path}\n")).collect::<String>());
    let wanted = "^debugfs: stat.*|Type:.*Flags: \\w+|^User:.*|^Links: [0-9]+";
    here.sh(&format!("debugfs -f asked {image} | grep -oE '{wanted}'"))
}

fn the_same_script_ends_the_same(options: &str) {
    let Some(linux) = linux() else { return };
    let here = Sandbox::new();
    make_flagged_tree(&here, options);
    here.sh("cp disk theirs");

    let both = |command: &str| (command.trim().to_owned(), command.trim().to_owned());
    let mut commands: Vec<_> = SCRIPT.split([';', '\n']).map(both).collect();
    for file in ["im", "ap", "ap0"] {
        for (mode, sign) in OPENINGS {
            commands.push((format!("open {file} {mode}"), format!("true {sign} {file}")));
        }
    }

    let job = commands.iter().map(|(_, theirs)| format!("({theirs}) 2>/dev/null; echo $?\n"));
    let statuses = under_linux(&here, &linux, "theirs", &job.collect::<String>());
    assert_eq!(statuses.lines().count(), commands.len(), "{statuses}");
    for ((ours, _), status) in commands.iter().zip(statuses.lines()) {
        let ran = here.run("-w disk", ours);
        assert_eq!(ran.status == 0, status == "0", "{ours}: {}", ran.stderr);
        let is_named = ["`iset ", "project 42"].iter().any(|words| ran.stderr.contains(words));
        assert!(ran.status == 0 || is_named, "{ours}: {}", ran.stderr);
    }

    here.is_clean("ext2", "disk");
    let (ours, theirs) = (describe(&here, "disk"), describe(&here, "theirs"));
    assert!(theirs.contains("Group: 70000"), "{theirs}");
    for (ours, theirs) in ours.split("debugfs").zip(theirs.split("debugfs")) {
        assert_eq!(ours, theirs);
    }
    assert_eq!(ours.len(), theirs.len());
    if options == QUOTAS {
        for kind in ["user", "group", "project"] {
            assert!(quotas(&here, "theirs", kind).lines().count() > 1);
            assert_eq!(quotas(&here, "disk", kind), quotas(&here, "theirs", kind));
        }
    }
}

#[test]
#[ignore = "slow"]
fn ext2_follows_the_rules_that_linux_does() {
    the_same_script_ends_the_same("-t ext2");
}

#[test]
#[ignore = "slow"]
fn ext4_follows_the_rules_that_linux_does() {
    the_same_script_ends_the_same(QUOTAS);
}

#[test]
fn a_refusal_gives_the_command_that_lifts_it() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    make_flagged_tree(&here, "-t ext4 -O inline_data");
    assert_eq!(here.ok("-w disk", "open --quiet im; read 0"), "a\n");
    here.ok("-w disk", "open ap a+; write 0 more");
    here.refuses("disk", "rm -r apd", "append-only");

    // The last moves the directory out of its inode before it fails, which changes its flags.
    let long = "n".repeat(200);
    here.ok("-w disk", &format!("touch {long} f"));
    for (script, flag) in [
        ("rm im", "is immutable"),
        ("chmod 600 ap", "is append-only"),
        (&format!("mv {long} f apd"), "is append-only"),
    ] {
        here.refuses("disk", script, flag);
        let said = here.run("-w disk", script).stderr;
        here.ok("-w disk", said.split('`').nth(1).unwrap());
        here.is_clean("ext2", "disk");
        here.ok("-w disk", script);
    }
}

#[test]
fn copies_get_the_right_set_id_bits_and_mv_stays_within_a_project() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    make_flagged_tree(&here, QUOTAS);
    here.sh("echo text > program; chmod 4755 program");
    here.ok("-w disk", "put program shared/new; put program plain/a");
    for path in ["shared/new", "plain/a"] {
        assert!(here.sh(&format!("debugfs -R 'stat {path}' disk")).contains("04755"));
    }

    // As GNU's cp has it. The one in the Linux judge is BusyBox's, which sets the mode again.
    here.ok("-w disk", "cp -r plain shared/copy");
    let copy = here.sh("debugfs -R 'stat shared/copy' disk");
    assert!(copy.contains("02755") && copy.contains("Group: 70000"), "{copy}");

    here.refuses("disk", "mv plain flagged", "takes only project 42");
    here.ok("-w disk", "cp -a plain flagged; rm -r plain");
    assert!(quotas(&here, "disk", "project").ends_with("42 3072 6\n"));
    here.is_clean("ext2", "disk");
}

#[test]
fn attributes_count_towards_quotas_and_respect_the_flags() {
    if !have("mke2fs") {
        return;
    }
    let here = Sandbox::new();
    here.sh("mke2fs -qF -t ext4 -b 1024 -O quota,project,ea_inode disk 8M");
    let (medium, large) = ("m".repeat(500), "l".repeat(5000));
    for script in [
        format!("touch a; chown 5:6 a; setxattr a user.m {medium}; setxattr a user.l {large}"),
        "cp -a a b; chown 7:8 b".to_owned(),
        "rmxattr a user.l".to_owned(),
        "rm b".to_owned(),
    ] {
        here.ok("-w disk", &script);
        here.is_clean("ext4", "disk");
    }

    here.ok("-w disk", "iset a flags 0x80010");
    here.refuses("disk", "setxattr a user.x y", "immutable");
    here.refuses("disk", "rmxattr a user.m", "immutable");
}
