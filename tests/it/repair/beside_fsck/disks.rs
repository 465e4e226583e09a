//! The disks that are damaged. Outside tools make them, fill them, and leave them fragmented.

use std::collections::BTreeMap;

use super::files::Files;
use crate::support::sandbox::{Sandbox, random_bytes};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Ext,
    Fat,
}

impl Family {
    pub fn checker(self) -> &'static str {
        if self == Family::Ext { "e2fsck -fn" } else { "fsck.fat -n" }
    }

    pub fn repairer(self) -> &'static str {
        if self == Family::Ext { "e2fsck -fy" } else { "fsck.fat -a" }
    }
}

/// What a disk has few or none of.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Short {
    Nothing,
    Blocks,
    Inodes,
    /// So there is little evidence to weigh.
    Files,
}

const EXT: [(&str, Short); 12] = [
    ("-t ext2 -b 1024 -g 1024 -N 192 disk 4M", Short::Nothing),
    ("-t ext3 -b 1024 -g 2048 -N 192 -I 128 disk 6M", Short::Nothing),
    ("-t ext4 -b 1024 -g 2048 -N 192 disk 6M", Short::Nothing),
    ("-t ext4 -b 4096 -N 192 disk 12M", Short::Nothing),
    ("-t ext4 -b 1024 -N 192 -O ^metadata_csum,uninit_bg disk 12M", Short::Nothing),
    ("-t ext4 -b 1024 -g 1024 -N 192 -O inline_data,quota,^has_journal disk 4M", Short::Nothing),
    ("-t ext4 -b 1024 -N 192 -O bigalloc -C 4096 disk 12M", Short::Nothing),
    (
        "-t ext4 -b 2048 -g 512 -N 256 -O meta_bg,^resize_inode,^flex_bg,^has_journal disk 6M",
        Short::Nothing,
    ),
    ("-t ext2 -b 4096 -N 192 disk 4M", Short::Nothing),
    ("-t ext4 -b 1024 -g 1024 -N 192 -O ^has_journal disk 3M", Short::Blocks),
    ("-t ext3 -b 1024 -g 2048 -N 192 disk 4M", Short::Blocks),
    ("-t ext4 -b 1024 -g 2048 -N 160 disk 6M", Short::Inodes),
];
const FAT: [(&str, Short); 9] = [
    ("-F 16 -C disk 20000", Short::Files),
    ("-F 32 -C disk 34000", Short::Files),
    ("-F 12 -C disk 1440", Short::Nothing),
    ("-F 12 -s 4 -n CARD -C disk 4096", Short::Nothing),
    ("-F 16 -s 1 -C disk 4096", Short::Nothing),
    ("-F 16 -s 4 -n DATA -C disk 10000", Short::Nothing),
    ("-F 16 -s 2 -f 1 -C disk 5000", Short::Nothing),
    ("-F 32 -s 1 -n BOOT -C disk 34000", Short::Nothing),
    ("-F 12 -s 2 -C disk 1600", Short::Blocks),
];

pub struct Disk {
    pub family: Family,
    pub options: &'static str,
    pub image: String,
    pub files: Files,
    /// For each kind of structure, the sectors that hold it and are not all zeros.
    pub sectors: BTreeMap<String, Vec<u64>>,
}

/// Two trees: one that a disk starts with, and one that fills the gaps after some of that has gone.
fn make_trees(here: &Sandbox) {
    here.sh("mkdir -p tree/many tree/a/b/c tree/even tree/gone later; : > tree/nothing");
    let mut seed = 0;
    let mut write = |path: String, size: usize| {
        seed += 1;
        here.write(&path, random_bytes(seed, size));
    };
    for index in 0..50 {
        write(format!("tree/many/a longer name, number {index}.txt"), 30 + index * 37);
    }
    for index in 0..20 {
        write(format!("tree/even/F{index}.DAT"), 5000);
        write(format!("tree/gone/{index}"), 3000 + index * 500);
    }
    for (index, size) in [50, 1024, 4096, 13_000, 40_000].into_iter().enumerate() {
        write(format!("tree/TOP{index}.BIN"), size);
        write(format!("tree/a/b/c/deep{index}"), size + 1);
    }
    write("later/large".into(), 300_000);
    write("later/medium".into(), 70_000);
}

fn make_ext(here: &Sandbox, options: &str, short: Short) {
    let mut edits: String = (0..20).step_by(2).map(|index| format!("rm gone/{index}\n")).collect();
    edits += "write later/large large\nwrite later/medium medium\nsymlink soft a/b/c/deep0\n";
    edits += &format!(
        "symlink long {}\nln TOP1.BIN a/hard\nsif TOP1.BIN links_count 2\n",
        "far/".repeat(30)
    );
    edits +=
        &format!("ea_set TOP2.BIN user.small 1\nea_set TOP3.BIN user.large {}\n", "v".repeat(300));
    if short == Short::Inodes {
        edits.extend((0..100).map(|index| format!("write tree/nothing spare{index}\n")));
    }
    here.write("edits", edits);
    // The seeds and the time are fixed, so that a case can be run again.
    let id = "01234567-89ab-4def-8123-456789abcdef";
    here.sh(&format!(
        "export E2FSPROGS_FAKE_TIME=1700000000 E2FSCK_TIME=1700000000
         mke2fs -q -U {id} -E hash_seed={id} -d tree {options} 2>&1
         debugfs -w -f edits disk 2>&1; e2fsck -fyD disk || [ $? = 1 ]"
    ));
    if short == Short::Blocks {
        here.sh("yes | head -c 4M > filler; debugfs -w -R 'write filler filler' disk 2>&1
                 e2fsck -fy disk || [ $? = 1 ]");
    }
}

fn make_fat(here: &Sandbox, options: &str, short: Short) {
    if short == Short::Files {
        here.sh(&format!("mkfs.fat --invariant {options}; mcopy -i disk later/medium ::"));
        return;
    }
    here.sh(&format!(
        "export MTOOLS_SKIP_CHECK=1; mkfs.fat --invariant {options}; mcopy -s -i disk tree/* ::
         mdel -i disk '::gone/*0' '::gone/*2' '::gone/*4' '::gone/*6'; mcopy -i disk later/* ::"
    ));
    if short == Short::Blocks {
        here.sh("free=$(mdir -i disk | grep 'bytes free' | tr -dc 0-9)
                 yes | head -c $free > filler; mcopy -i disk filler ::");
    }
}

/// We only choose where to aim, so our own map will do.
fn sectors_by_role(here: &Sandbox, image: &str) -> BTreeMap<String, Vec<u64>> {
    let bytes = here.read(image);
    let each = here.json(image, "info")["block_size"].as_u64().unwrap() / 512;
    let end = bytes.iter().rposition(|byte| *byte != 0).unwrap() as u64 / 512 / each + 1;
    let script: String =
        (0..end).step_by(512).map(|from| format!("map --from {from} --count 512\n")).collect();
    let (legend, rows): (Vec<_>, Vec<_>) =
        here.objects(image, &script).into_iter().partition(|row| row["symbol"].is_string());

    let mut sectors: BTreeMap<String, Vec<u64>> = BTreeMap::new();
    for row in rows {
        assert_eq!(row["blocks_per_cell"], 1);
        for (block, symbol) in
            (row["first_block"].as_u64().unwrap()..).zip(row["cells"].as_str().unwrap().chars())
        {
            let role =
                &legend.iter().find(|line| line["symbol"] == symbol.to_string()).unwrap()["role"];
            for sector in block * each..(block + 1) * each {
                if bytes[sector as usize * 512..][..512].iter().any(|byte| *byte != 0) {
                    sectors.entry(role.as_str().unwrap().into()).or_default().push(sector);
                }
            }
        }
    }
    sectors
}

impl Disk {
    pub fn make_all(here: &Sandbox, family: Family) -> Vec<Disk> {
        make_trees(here);
        let kinds = if family == Family::Ext { &EXT[..] } else { &FAT[..] };
        let mut disks = Vec::new();
        for (index, &(options, short)) in kinds.iter().enumerate() {
            match family {
                Family::Ext => make_ext(here, options, short),
                Family::Fat => make_fat(here, options, short),
            }
            let image = format!("sound{index}");
            here.sh(&format!("{} disk; mv disk {image}", family.checker()));

            let files = Files::read(here, family, &image, None);
            let least = if short == Short::Files { 1 } else { 90 };
            assert!(files.count() >= least, "{options}: {} files", files.count());
            disks.push(Disk {
                family,
                options,
                sectors: sectors_by_role(here, &image),
                files,
                image,
            });
        }
        disks
    }
}
