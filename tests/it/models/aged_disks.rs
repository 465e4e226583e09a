//! Disks that others have used: filled, indexed, fragmented and partly emptied. We change what is
//! on them, and then the outside checker and Linux judge the result.
//!
//! Booting is slow, so many disks are laid one after another in a *rack*, and Linux mounts each.

use std::collections::BTreeSet;
use std::os::unix::fs::MetadataExt;
use std::rc::Rc;

use crate::models::new_disks::{Tally, run_both, script_count, write_sources};
use crate::support::model::{self, Format, Model, Tree};
use crate::support::sandbox::{Sandbox, sha256};
use crate::support::tools::{have, linux};

/// The room for each disk in a rack, in MiB.
const BAY: usize = 40;
/// Scripts are short, so that most of their commands still meet something old.
const COMMANDS_IN_SCRIPT: u64 = 70;

/// The names 1 to 4 are those that random scripts use.
pub const AGE_WITH_LINUX: &str = "mkdir 1 3 1/2
    for i in $(seq 220); do
        echo $i > 1/an-old-name-number-$i; : > 1/2/another-old-name-$i; : > 3/a-name-that-will-go-$i
    done
    for i in $(seq 16); do seq $i 3000 >> 2; seq $i 900 >> 1/1; seq 700 > pad$i; sync; done
    rm pad*[02468] 1/an-old*[1357] 1/2/*[159] 3/*
    echo small > 4; seq 5000 > 1/4; truncate -s 9000 1/4; seq 50 > 1/2/1
    if ! grep -q '/mnt vfat' /proc/mounts; then ln 4 1/3; fi
    if grep -q '/mnt ext' /proc/mounts; then
        setfattr -n user.old -v $(seq -s . 60) 1 1/1 2; setfattr -n user.old -v short 4 3
    fi
    if lsattr 2 2>&- | grep -q '^[^ ]*e'; then fallocate -n -l 100K 1/4; fi";

const AGE_WITH_MTOOLS: &str = "rm -rf old; mkdir old; cd old
    for i in $(seq 220); do echo $i > an-old-name-number-$i; done
    for i in $(seq 16); do seq 700 > pad$i; done
    seq 40000 > 2; seq 9000 > 1; seq 5000 > 4
    m() { tool=$1; shift; $tool -i ../disk \"$@\"; }
    m mmd 1 3 1/2; for to in 1 1/2 3; do m mcopy an-old* ::$to; done; m mcopy pad* ::
    m mdel '::pad*[02468]' '::1/an-old*[1357]' '::1/2/*[159]' '::3/*'
    m mcopy 2 4 ::; m mcopy 1 4 ::1; m mcopy 1 ::1/2";

/// Each changing command, on something old.
const EVERY_CHANGE: &str = "undelete /pad16
    echo more >> /2
    echo less > /1/an-old-name-number-2
    open /1/4 r+; lseek 0 8000; write 0 --from 6
    truncate /1/1 30001
    edit /1/2/1 --with 'tr 0-9 a-j'
    touch /1 /2 /1/2/touched
    chmod -R 750 /1
    chown -R 7:8 /1 /2
    setxattr /2 user.new value; setxattr /1 user.old shorter
    rmxattr /1/1 user.old
    setcap cap_net_raw+ep /1/1
    mkdir /1/2/made /3/made
    rmdir /3/made
    mknod /1/2/device c 1 3; rm /1/2/device
    ln /2 /1/2/hard
    ln -s ../../2 /1/2/soft
    put 7 /1/an-old-name-number-4
    put -r incoming /1
    put --tar incoming.tar /1/2
    cp /2 /1/an-old-name-number-6
    cp -a /1/2 /3/copy
    mv /1/2 /3/moved
    mv /1 /3/moved/parent
    mv /4 /3/moved/parent/4
    mv /3/moved/parent/an-old-name-number-*8 /3
    rm /3/moved/parent/an-old-name-number-1*
    rm -r /3/moved/parent; undo
    rm /pad1*";

/// Runs `job` in the root of each disk, and returns what it prints for each. The disks keep its
/// changes.
pub fn in_linux(here: &Sandbox, disks: &[String], kind: &str, job: &str) -> Vec<String> {
    let mut script = format!("set -e; modprobe loop; modprobe {kind}; job() {{ {job}\n}}\n");
    here.sh(&format!("rm -f rack; truncate -s {}M rack", BAY * disks.len()));
    for (index, disk) in disks.iter().enumerate() {
        let start = index * BAY;
        here.sh(&format!("dd if={disk} of=rack bs=1M seek={start} conv=notrunc,sparse 2>&1"));
        script += &format!(
            "losetup -o {} /dev/loop0 /dev/vda; mount -t {kind} /dev/loop0 /mnt; cd /mnt
             echo '<<<'; job; echo '>>>'; cd /; umount /mnt; losetup -d /dev/loop0\n",
            start << 20
        );
    }
    let said = here.linux("rack", &script).unwrap().replace('\r', "");

    for (index, disk) in disks.iter().enumerate() {
        let size = here.path(disk).metadata().unwrap().len();
        here.sh(&format!(
            "dd if=rack of={disk} bs=1M skip={} count={size} iflag=count_bytes conv=sparse 2>&1",
            index * BAY
        ));
    }
    let printed =
        said.split("<<<\n").skip(1).map(|part| part.split(">>>").next().unwrap().to_owned());
    printed.collect()
}

/// The directories and regular files that we read from `disk`.
fn our_tree(here: &Sandbox) -> Tree {
    here.sh("rm -rf exported");
    here.ok("disk", "get -r / exported");

    let mut tree = Tree::default();
    for path in here.sh("cd exported; find . -mindepth 1 ! -type l ! -name lost+found").lines() {
        let name = format!("exported/{path}");
        let metadata = here.path(&name).metadata().unwrap();
        // The model numbers its own files upwards from 1.
        let file = metadata.is_file().then(|| usize::MAX - metadata.ino() as usize);
        tree.files.extend(file.map(|file| (file, Rc::new(here.read(&name)))));
        tree.names.insert(path[1..].to_owned(), file);
    }
    tree
}

const LIST: &str =
    "find . -mindepth 1 -type d ! -name lost+found; find . -type f | xargs -r sha256sum";

/// What [`LIST`] ought to print.
fn listing(tree: &Tree) -> BTreeSet<String> {
    let line = |(path, file): (&String, &Option<usize>)| match file {
        Some(file) => format!("{}  .{path}", sha256(&tree.files[file])),
        None => format!(".{path}"),
    };
    tree.names.iter().map(line).collect()
}

/// Tries [`EVERY_CHANGE`] on `disk`. Only the commands in `unsupported` may be refused.
fn make_every_change(here: &Sandbox, format: &Format, unsupported: &[&str]) {
    here.sh("mkdir -p incoming; seq 900 > incoming/file; tar cf incoming.tar incoming");
    for line in EVERY_CHANGE.lines().map(str::trim) {
        let ran = here.run("-w disk", line);
        let may_fail = unsupported.iter().any(|command| line.starts_with(command));
        assert!(
            ran.status == 0 || may_fail && !ran.stderr.contains("read back"),
            "{line}: {}",
            ran.stderr
        );
        here.is_clean(format.name, "disk");
    }
}

/// Changes each of the aged disks in every way, and with random scripts beside the model.
fn survive_our_changes(
    here: &Sandbox,
    aged: &[String],
    format: &Format,
    kind: &str,
    unsupported: &[&str],
) {
    let data = write_sources(here);
    let (mut disks, mut expected) = (Vec::new(), Vec::new());
    let mut keep = |about: String, tree: &Tree| {
        disks.push(format!("result{}", disks.len()));
        here.sh(&format!("mv disk {}", disks.last().unwrap()));
        expected.push((about, listing(tree)));
    };

    let mut tally = Tally::default();
    let mut seeds = 0..;
    for name in aged {
        let start = || here.sh(&format!("cp --sparse=always {name} disk"));
        start();
        here.is_clean(format.name, "disk");
        let old = our_tree(here);
        assert!(old.names.len() > 250, "{name}");
        keep(format!("{name} as it was"), &old);

        start();
        make_every_change(here, format, unsupported);
        keep(format!("{name} after every change"), &our_tree(here));

        for seed in seeds.by_ref().take(script_count(3) as usize) {
            start();
            let mut model = Model::new(format, &data);
            model.tree = old.clone();
            run_both(here, &mut model, seed, COMMANDS_IN_SCRIPT, &mut tally);
            here.is_clean(format.name, "disk");
            keep(format!("{name} after seed {seed}"), &model.tree);
        }
    }
    assert!(tally.succeeded > 50 * aged.len(), "only {} commands succeeded", tally.succeeded);

    let found = in_linux(here, &disks, kind, LIST);
    assert_eq!(found.len(), expected.len());
    for (found, (about, expected)) in found.iter().zip(expected) {
        let found: BTreeSet<String> = found.lines().map(str::to_owned).collect();
        let different: Vec<_> = found.symmetric_difference(&expected).take(5).collect();
        assert!(different.is_empty(), "{about}: {different:?}");
    }
}

/// Makes a disk with each of these commands, and has Linux age it.
fn aged_by_linux(here: &Sandbox, kind: &str, makers: &[&str]) -> Vec<String> {
    let disks: Vec<String> = (0..makers.len()).map(|index| format!("linux{index}")).collect();
    for (maker, disk) in makers.iter().zip(&disks) {
        here.sh(&format!("rm -f disk; {maker} 2>&1; mv disk {disk}"));
    }
    in_linux(here, &disks, kind, AGE_WITH_LINUX);
    disks
}

fn sandbox(programs: &str) -> Option<Sandbox> {
    (have(programs) && linux().is_some()).then(Sandbox::new)
}

#[test]
fn every_changing_command_is_tried() {
    let help = Sandbox::new().ok("", "help");
    let group = help.split("Changing").nth(1).unwrap().split("Images").next().unwrap();
    let tried: Vec<_> =
        EVERY_CHANGE.split(['\n', ';']).filter_map(|line| line.split_whitespace().next()).collect();
    assert!(group.contains("mkdir"));
    for command in group.split_whitespace().chain(["put", "write", "undelete"]) {
        assert!(tried.contains(&command), "{command}");
    }
}

#[test]
#[ignore = "slow"]
fn ext_that_linux_has_aged() {
    let Some(here) = sandbox("mke2fs") else { return };
    let makers = [
        "mke2fs -q -t ext4 -b 4096 disk 24M",
        "mke2fs -q -t ext4 -b 1024 -g 2048 -O inline_data,metadata_csum_seed disk 16M",
        "mke2fs -q -t ext3 -b 1024 -I 128 disk 16M",
        "mke2fs -q -t ext2 -b 2048 disk 12M",
    ];
    let aged = aged_by_linux(&here, "ext4", &makers);
    for disk in &aged {
        assert!(here.sh(&format!("debugfs -R 'htree /1' {disk}")).contains("Root node dump"));
    }
    survive_our_changes(&here, &aged, &model::EXT4, "ext4", &["undelete"]);
}

#[test]
#[ignore = "slow"]
fn fat_that_linux_or_mtools_has_aged() {
    let Some(here) = sandbox("mkfs.fat mcopy") else { return };
    let makers = [
        "mkfs.fat -C -F 12 disk 8192",
        "mkfs.fat -C -F 16 -s 2 disk 12288",
        "mkfs.fat -C -F 32 -s 1 disk 35840",
    ];
    let mut aged = aged_by_linux(&here, "vfat", &makers[1..]);
    for (index, maker) in makers.iter().enumerate() {
        aged.push(format!("mtools{index}"));
        here.sh(&format!("rm -f disk; {maker}; ({AGE_WITH_MTOOLS}); mv disk mtools{index}"));
    }
    let unsupported =
        ["chmod", "chown", "setxattr", "rmxattr", "setcap", "mknod", "ln", "undelete"];
    survive_our_changes(&here, &aged, &model::FAT16, "vfat", &unsupported);
}

#[test]
#[ignore = "slow"]
fn minix_that_linux_has_aged() {
    let Some(here) = sandbox("mkfs.minix") else { return };
    let makers = [
        "truncate -s 12M disk; mkfs.minix -1 -n 30 disk",
        "truncate -s 12M disk; mkfs.minix -3 disk",
    ];
    let aged = aged_by_linux(&here, "minix", &makers);
    survive_our_changes(
        &here,
        &aged,
        &model::MINIX3,
        "minix",
        &["setxattr", "rmxattr", "setcap", "undelete"],
    );
}
