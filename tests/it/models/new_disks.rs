//! Random scripts, on every format, against a simple model in memory.
//!
//! The script is run whole, so that its commands share batches, and its transcript is then replayed
//! on the model. The one thing that the model takes on trust is that the disk was full.

use fastrand::Rng;

use crate::support::layouts::{self, Declared};
use crate::support::model::{self, Format, Model, Op, SIZES};
use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::{EXT4_VARIANTS, Judge, have};

const COMMANDS_IN_SCRIPT: u64 = 400;

/// A soak sets `FSDIVE_MODEL_COMMANDS` to how many commands each kind of disk is to get.
pub fn script_count(usual: u64) -> u64 {
    match std::env::var("FSDIVE_MODEL_COMMANDS") {
        Ok(commands) => commands.parse::<u64>().unwrap().div_ceil(COMMANDS_IN_SCRIPT),
        Err(_) => usual,
    }
}

/// On disks that we make ourselves.
fn agrees_with_the_model(format: &Format) {
    let ballast: String =
        (0..format.ballast).map(|index| format!("truncate {} 2M\n", 900 + index)).collect();
    let Format { name, image, options, .. } = format;
    let script = format!("mkfs {name} {image} {options} --force\n{ballast}");
    agrees_on_each_disk(format, 10, |here, _| _ = here.ok("", &script));
}

/// Writes the host files that scripts copy from, and returns their contents.
pub fn write_sources(here: &Sandbox) -> Vec<Vec<u8>> {
    let data: Vec<Vec<u8>> = SIZES.iter().map(|size| random_bytes(*size as u64, *size)).collect();
    data.iter().enumerate().for_each(|(index, bytes)| here.write(&index.to_string(), bytes));
    data
}

#[derive(Default)]
pub struct Tally {
    pub succeeded: usize,
    /// The commands that met a full disk.
    filled: usize,
}

/// Runs a random script on the format's image and on the model, and compares each command.
pub fn run_both(here: &Sandbox, model: &mut Model, seed: u64, length: u64, tally: &mut Tally) {
    let Format { image, opening, directories, .. } = *model.format;
    let mut random = Rng::with_seed(seed);
    let ops: Vec<Op> = (0..length).map(|_| Op::random(&mut random, directories)).collect();
    let script: String = ops.iter().map(|op| format!("{}; echo -n '|'\n", op.line())).collect();
    let ran = here.run(&format!("-wk {opening} {image}"), &script);
    let error_at = |line: usize| {
        ran.stderr.lines().find(|error| error.starts_with(&format!("fsdive: line {line}: ")))
    };

    for (index, (op, printed)) in ops.iter().zip(ran.text().split('|').map(str::trim)).enumerate() {
        let error = error_at(index + 1);
        let is_full = error.is_some_and(|error| error.contains("no space left"));
        let fitted = printed.parse().ok().filter(|count| is_full && *count > 0);
        tally.filled += usize::from(is_full);
        if is_full && fitted.is_none() {
            continue;
        }
        let mut next = model.clone();
        let expected = next.apply(op, fitted);
        let actual = (error.is_none() || is_full).then(|| printed.to_owned());
        assert!(
            actual == expected,
            "seed {seed}, line {}: {op:?} gave {error:?} {printed:.60}, not {:.60?}",
            index + 1,
            expected
        );
        if expected.is_some() {
            *model = next;
            tally.succeeded += 1;
        }
    }
}

/// Runs one script for each seed, on the disk that `make` makes for it.
fn agrees_on_each_disk(format: &Format, seeds: u64, make: impl Fn(&Sandbox, u64)) {
    let Tally { succeeded, filled } = tally_on_each_disk(format, seeds, make);
    assert!(
        succeeded > 1500 && filled > 5,
        "the scripts did too little: {succeeded} succeeded, {filled} met a full disk"
    );
}

fn tally_on_each_disk(format: &Format, seeds: u64, make: impl Fn(&Sandbox, u64)) -> Tally {
    let (here, arguments) = (Sandbox::new(), &format!("{} {}", format.opening, format.image));
    let data = write_sources(&here);
    let mut tally = Tally::default();
    for seed in 0..script_count(seeds) {
        make(&here, seed);
        let mut model = Model::new(format, &data);
        run_both(&here, &mut model, seed, COMMANDS_IN_SCRIPT, &mut tally);

        here.ok(arguments, "check");
        Judge::of(format.name).accepts(&here.path(format.image));
        let listed = here.ok(arguments, "find /");
        let listed: Vec<&str> = listed
            .lines()
            .filter(|path| !(["/", "/lost+found"].contains(path) || path.starts_with("/9")))
            .collect();
        assert_eq!(listed, model.tree.names.keys().collect::<Vec<_>>(), "seed {seed}");
        for (path, file) in
            model.tree.names.iter().filter_map(|(path, file)| Some((path, (*file)?)))
        {
            assert!(
                here.bytes(arguments, &format!("cat {path}")) == *model.tree.files[&file],
                "seed {seed}: {path}"
            );
        }
    }
    tally
}

#[test]
fn ext2_agrees_with_the_model() {
    agrees_with_the_model(&model::EXT2);
}

#[test]
#[ignore = "slow"]
fn ext4_agrees_with_the_model_whatever_its_features() {
    if !have("mke2fs") {
        return;
    }
    let count = EXT4_VARIANTS.len() as u64;
    agrees_on_each_disk(&model::EXT4, 2 * count, |here, seed| {
        let options = EXT4_VARIANTS[(seed % count) as usize];
        let size = if options.contains("^has_journal") { "3500K" } else { "8M" };
        here.sh(&format!("rm -f disk; mke2fs -qF -t ext4 {options} disk {size} 2>&1"));
    });
}

#[test]
#[ignore = "slow"]
fn v6_agrees_with_the_model() {
    agrees_with_the_model(&model::V6);
}

#[test]
#[ignore = "slow"]
fn ecs150_agrees_with_the_model() {
    agrees_with_the_model(&model::ECS150);
}

#[test]
#[ignore = "slow"]
fn ifile_agrees_with_the_model() {
    agrees_with_the_model(&model::IFILE);
}

#[test]
#[ignore = "slow"]
fn minix_agrees_with_the_model() {
    agrees_with_the_model(&model::MINIX1);
    agrees_with_the_model(&model::MINIX3);
}

#[test]
fn minix_agrees_with_the_model_in_large_zones() {
    agrees_on_each_disk(&model::MINIX_ZONES, 12, |here, seed| {
        let (version, zone) = (1 + seed % 3, 2048 << (seed % 4));
        here.ok("", &format!("mkfs minix{version} disk 2M -o zone-size={zone} --force"));
    });
}

#[test]
#[ignore = "slow"]
fn fat12_and_fat16_agree_with_the_model() {
    agrees_with_the_model(&model::FAT12);
    agrees_with_the_model(&model::FAT16);
}

#[test]
#[ignore = "slow"]
fn fat32_agrees_with_the_model() {
    agrees_with_the_model(&model::FAT32);
}

#[test]
#[ignore = "slow"]
fn xv6_agrees_with_the_model() {
    let layout = |seed: u64| ["riscv", "x86", "log-at-end", "no-log"][seed as usize % 4];
    agrees_on_each_disk(&model::XV6_STOCK, 12, |here, seed| {
        let options = format!("--block-size 1024 -o layout={}", layout(seed));
        here.ok("", &format!("mkfs xv6 disk 250K {options} --force"));
    });
    // A large file shows every later opening that there are 11 direct blocks.
    agrees_on_each_disk(&model::XV6, 12, |here, seed| {
        let options = format!("-o direct=11 -o layout={}", layout(seed));
        here.ok("", &format!("mkfs xv6 disk 1500K {options} --force; truncate 900 20K"));
    });
}

/// `text` is the layout's file, or a variation of it.
fn layout_agrees_with_the_model(layout: &Declared, text: &str, seeds: u64) {
    let format = Format {
        name: layout.name,
        opening: "--layout layout.toml",
        directories: layout.is_nested,
        hard_links: layout.has_hard_links,
        largest_file: layout.largest_file,
        ..model::NESTED
    };
    println!("{}", layout.name);
    let Tally { succeeded, filled } = tally_on_each_disk(&format, seeds, |here, _| {
        here.write("layout.toml", text);
        here.ok("", &format!("mkfs --layout layout.toml disk {} --force", layout.size));
    });

    // Four of the largest files do not fill a Nachos disk, which has only one size.
    assert!(succeeded as u64 > 80 * seeds, "only {succeeded} commands succeeded");
    assert!(filled > 0 || layout.name == "nachos", "no command met a full disk");
}

#[test]
#[ignore = "slow"]
fn the_built_in_layouts_agree_with_the_model() {
    for layout in layouts::BUILT_IN {
        layout_agrees_with_the_model(layout, &layout.text(), 4);
    }
}

#[test]
#[ignore = "slow"]
fn every_other_kind_of_layout_agrees_with_the_model() {
    for layout in &layouts::ALL[layouts::BUILT_IN.len()..] {
        layout_agrees_with_the_model(layout, &layout.text(), 6);
    }
}

#[test]
#[ignore = "slow"]
fn spare_blocks_agree_with_the_model_in_each_kind_of_map() {
    for (name, block_size, has_holes) in [
        ("deep", 128, true),
        ("deep", 128, false),
        ("chains", 512, false),
        ("extents", 1024, false),
    ] {
        let layout = layouts::ALL.iter().find(|layout| layout.name == name).unwrap();
        let holes = if has_holes { "holes = true" } else { "" };
        let map = format!("[map]\n{holes}\nholds = '(size / {block_size} / 8 + 1) * 8'");
        let text = layout.text().replace("holes = true", "").replace("[map]", &map);
        layout_agrees_with_the_model(layout, &text, 6);
    }
}
