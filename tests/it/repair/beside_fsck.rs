//! A differential soak. A disk that other tools made gets one piece of seeded damage, and is then
//! repaired twice: by us, and by e2fsck or fsck.fat. Outside tools read both results.
//!
//! `FSDIVE_REPAIR_CASES` is how many cases each family gets, or a range of seeds such as `7..8`.

mod damage;
mod disks;
mod files;

use std::ops::Range;

use crate::support::sandbox::Sandbox;
use crate::support::tools::have;
use disks::{Disk, Family};
use files::Files;

const USUAL_CASES: u64 = 48;

#[derive(Default, Debug)]
struct Tally {
    cases: u64,
    /// The outside checker accepts the damaged disk as it is.
    harmless: u64,
    we_mended: u64,
    they_mended: u64,
    /// The damage made the volume larger than its image, and neither repair changed a byte.
    both_left_short: u64,
    we_kept_more: u64,
    files_we_kept: usize,
    files_they_kept: usize,
}

fn seeds() -> Range<u64> {
    let Ok(cases) = std::env::var("FSDIVE_REPAIR_CASES") else { return 0..USUAL_CASES };
    let (first, end) = cases.split_once("..").unwrap_or(("0", &cases));
    first.parse().unwrap()..end.parse().unwrap()
}

/// What the outside checker says, if it objects.
fn objection(here: &Sandbox, family: Family, image: &str) -> Option<String> {
    let said = here.sh(&format!("timeout 20 {} {image} 2>&1 || echo REJECTED", family.checker()));
    said.ends_with("REJECTED\n").then_some(said)
}

/// Repairs `damaged` both ways, and returns what is wrong with our result.
fn judge(here: &Sandbox, family: Family, original: &Files, tally: &mut Tally) -> Option<String> {
    here.sh("cp --sparse=always damaged ours; cp --sparse=always damaged theirs");
    let repair = here.run("--json -w ours", "check --repair");
    here.sh(&format!(
        "for _ in 1 2; do timeout 20 {} theirs > /dev/null 2>&1 || true; done",
        family.repairer()
    ));
    let they_mended = objection(here, family, "theirs").is_none();
    let [before, ours, theirs] =
        ["damaged", "ours", "theirs"].map(|image| Files::read(here, family, image, Some(original)));

    let (we_keep, they_keep) = (ours.kept_of(original), theirs.kept_of(original));
    tally.cases += 1;
    tally.harmless += u64::from(objection(here, family, "damaged").is_none());
    tally.we_mended += u64::from(repair.status == 0);
    tally.they_mended += u64::from(they_mended);
    tally.we_kept_more += u64::from(we_keep.len() > they_keep.len());
    tally.files_we_kept += we_keep.len();
    tally.files_they_kept += they_keep.len();

    if repair.status != 0 {
        // That looks just like an image that was cut short, which we refuse to change.
        let is_untouched = |image| here.read(image) == here.read("damaged");
        let is_short = repair.stderr.contains("the image ends before its file system does");
        if is_short && is_untouched("ours") && is_untouched("theirs") {
            tally.both_left_short += 1;
            return None;
        }

        let is_worth_it = they_mended && !they_keep.is_empty();
        return is_worth_it.then(|| format!("we gave up: {}", repair.stderr));
    }
    if let Some(said) = objection(here, family, "ours") {
        return Some(format!("the checker rejects it: {said}"));
    }
    if let Some(path) = they_keep.difference(&we_keep).next() {
        return Some(format!("they keep {path}, and we do not"));
    }
    let (in_place, were_in_place) = (ours.in_place_of(original), before.in_place_of(original));
    if let Some(path) = theirs.in_place_of(original).difference(&in_place).next() {
        return Some(format!("they keep the name {path}, and we do not"));
    }

    let summary = repair.objects().pop().unwrap();
    let altered = summary["altered"].as_array().unwrap().iter().filter_map(|name| name.as_str());
    let is_named = |path: &str| altered.clone().any(|named| is_same_path(named, path));
    let unnamed = were_in_place.difference(&in_place).find(|path| !is_named(path))?;
    Some(format!("{unnamed} was harmed, and is not named"))
}

/// mtools ends a short name at its first space. We show what follows too, if damage put it there.
fn is_same_path(ours: &str, theirs: &str) -> bool {
    let is_same_name = |(ours, theirs): (&str, &str)| {
        ours.strip_prefix(theirs).is_some_and(|rest| rest.is_empty() || rest.starts_with(' '))
    };
    ours.split('/').count() == theirs.split('/').count()
        && ours.split('/').zip(theirs.split('/')).all(is_same_name)
}

fn soak(family: Family) {
    let here = Sandbox::new();
    let disks = Disk::make_all(&here, family);
    for disk in &disks {
        here.sh(&format!("cp --sparse=always {} ours", disk.image));
        let said = here.ok("-w ours", "check --repair");
        assert!(
            here.read("ours") == here.read(&disk.image),
            "{} was changed: {said}",
            disk.options
        );
    }

    let mut tally = Tally::default();
    let mut failures = 0;
    for seed in seeds() {
        let disk = &disks[seed as usize % disks.len()];
        let damage = damage::inflict(&here, disk, seed);
        if let Some(failure) = judge(&here, family, &disk.files, &mut tally) {
            println!(
                "seed {seed}, {}, {damage}: {:.500}",
                disk.options,
                failure.replace('\n', " | ")
            );
            failures += 1;
            if let Ok(folder) = std::env::var("FSDIVE_REPAIR_KEEP") {
                here.sh(&format!("cp --sparse=always damaged '{folder}/{family:?}-{seed}'"));
            }
        }
    }
    println!("{family:?}: {tally:?}");
    assert_eq!(failures, 0);
}

#[test]
#[ignore = "slow"]
fn ext_is_repaired_at_least_as_well_as_by_e2fsck() {
    if have("mke2fs e2fsck debugfs") {
        soak(Family::Ext);
    }
}

#[test]
#[ignore = "slow"]
fn fat_is_repaired_at_least_as_well_as_by_fsck_fat() {
    if have("mkfs.fat fsck.fat mcopy") {
        soak(Family::Fat);
    }
}
