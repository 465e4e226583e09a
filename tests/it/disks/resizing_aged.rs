//! Resizing disks that Linux has used, and having Linux read and fill the result.

use fastrand::Rng;

use super::resizing::{ext_variants, files};
use super::sandbox;
use crate::models::aged_disks::{AGE_WITH_LINUX, in_linux};
use crate::models::new_disks::script_count;
use crate::support::tools::linux;

/// Pushes what follows towards the end of the disk. Linux also spreads these over the groups.
const CROWD: &str = "head -c 9000000 /dev/zero > crowd; sync
    for i in $(seq 24); do mkdir top$i; seq $i 4000 > top$i/file; done";

/// Every name with its bytes, mode, owner, links, time and attributes, as Linux sees them.
const LIST: &str = "find . -mindepth 1 ! -name lost+found | sort > /tmp/names
    xargs stat -c '%n %a %u %g %h %Y' < /tmp/names; find . -type f | sort | xargs sha256sum
    xargs getfattr -d < /tmp/names 2>&- || true";

/// Uses up the blocks, and then writes over all that a wrong bitmap would offer.
const FILL: &str = "mkdir new || true; for i in $(seq 60); do echo $i > new/$i; done 2>&- || true
    cat /dev/zero > filler 2>&- || true; sync; rm -rf filler new";

fn survives(kind: &str, format: &str, makers: &[String]) {
    let Some(here) = sandbox().filter(|_| linux().is_some()) else { return };
    let disks: Vec<String> = (0..makers.len()).map(|index| format!("aged{index}")).collect();
    for (maker, disk) in makers.iter().zip(&disks) {
        here.sh(&format!("rm -f disk; {maker} 2>&1; mv disk {disk}"));
    }
    let aged =
        in_linux(&here, &disks, kind, &format!("{CROWD}\n{AGE_WITH_LINUX}\nrm crowd\n{LIST}"));

    for (seed, disk) in disks.iter().enumerate() {
        let (mut random, before) = (Rng::with_seed(seed as u64), files(&here, disk));
        let far = (0..script_count(2)).map(|_| format!("{}K", random.u64(8 << 10..200 << 10)));
        let mut sizes: Vec<String> = far.collect();
        sizes.insert(random.usize(..2), "min".into());
        sizes.push(if kind == "vfat" {
            "39M".into()
        } else {
            format!("{}K", random.u64(14 << 10..39 << 10))
        });

        for size in sizes {
            let ran = here.run(&format!("-w {disk}"), format!("resize {size}"));
            let about = format!("{}, {size}: {}", makers[seed], ran.stderr);
            assert!(ran.status == 0 || ran.stderr.contains("least size"), "{about}");
            here.is_clean(format, disk);
            assert!(files(&here, disk) == before, "{about}");
        }
        if super::length(&here, disk) > 40 << 20 {
            here.ok(&format!("-w {disk}"), "resize min");
        }
    }

    let fitting: Vec<usize> =
        (0..disks.len()).filter(|at| super::length(&here, &disks[*at]) <= 40 << 20).collect();
    assert!(fitting.len() + 1 >= disks.len());
    let chosen: Vec<String> = fitting.iter().map(|at| disks[*at].clone()).collect();
    let found = in_linux(&here, &chosen, kind, &format!("{FILL}\n{LIST}"));
    for (at, found) in fitting.into_iter().zip(found) {
        assert!(found.lines().count() > 400 && found == aged[at], "{}", makers[at]);
        here.is_clean(format, &disks[at]);
    }
}

#[test]
#[ignore = "slow"]
fn ext_that_linux_aged_is_resized_and_filled() {
    // That kernel mounts neither large blocks nor quotas, and waits on multiple-mount protection.
    let is_mountable =
        |options: &String| !["16384", "quota", "mmp", "-r 0"].iter().any(|it| options.contains(it));
    let variants = ext_variants().into_iter().filter(is_mountable);
    let makers = variants.map(|options| format!("mke2fs -qF {options} -N 2400 disk 32M"));
    survives("ext4", "ext4", &makers.collect::<Vec<_>>());
}

#[test]
#[ignore = "slow"]
fn fat_that_linux_aged_is_resized_and_filled() {
    let makers = [
        "-F 12 -s 8 -C disk 15000",
        "-F 16 -s 1 -C disk 24000",
        "-F 16 -s 8 -C disk 32000",
        "-F 32 -s 1 -C disk 39000",
    ];
    survives("vfat", "fat", &makers.map(|options| format!("mkfs.fat {options}")));
}
