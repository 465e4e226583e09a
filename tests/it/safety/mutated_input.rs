//! Seeded mutations of every kind of input, through the fuzz targets.
//!
//! `cargo test` runs a few. The soak runs many, each in a process of its own with 2 GB and 5 s.

use crate::rig::{Depth, Kind, Rig, TARGETS, Target};
use crate::support::sandbox::{FSDIVE, Sandbox, random_bytes};
use crate::support::tools;

fn input(seed: u64) -> Vec<u8> {
    random_bytes(seed, 2 + 5 * (1 + seed as usize % 24))
}

fn rig_for(target: &'static Target) -> Option<Rig> {
    let rig = Rig::new(target);
    if let Some(script) = rig.missing_seeds.first() {
        tools::skip(&format!("some seeds of {} need an outside tool: {script}", target.name));
    }
    (rig.seed_count() > 0).then_some(rig)
}

#[test]
#[ignore = "slow"]
fn mutated_input_never_panics_and_a_sound_disk_stays_sound() {
    for target in TARGETS.iter().filter(|target| target.kind != Kind::Lines) {
        let Some(mut rig) = rig_for(target) else { continue };
        for seed in 0..rig.seed_count().max(8) as u8 {
            assert!(rig.run(&[seed, 0]) < 2, "{}: seed {seed} does not open", target.name);
        }
        let opened = (0..200.max(30 * rig.seed_count() as u64))
            .filter(|seed| rig.run(&input(*seed)) < 2)
            .count();
        assert!(opened > 0, "{}: no mutant got past opening", target.name);
    }
}

#[test]
#[ignore = "slow"]
fn mutated_lines_never_panic() {
    let mut rig = Rig::new(Target::named("grammar"));
    let mut random = fastrand::Rng::with_seed(1);
    let words: Vec<&str> = include_str!("../../../HELP.md")
        .split("```fsdive")
        .skip(1)
        .flat_map(|block| block.split("```").next())
        .flat_map(str::split_whitespace)
        .collect();
    let odd = [
        "'",
        "\"",
        "\\",
        ";",
        ">",
        ">>",
        "<",
        "<2>",
        "*",
        "[",
        "-",
        "--",
        "0",
        "-1",
        "18446744073709551615",
        "9223372036854775807",
        "/",
        "..",
        "''",
        "\n",
    ];
    let mut word = || {
        if random.u8(..3) == 0 {
            odd[random.usize(..odd.len())]
        } else {
            words[random.usize(..words.len())]
        }
    };
    let succeeded = (0..3000)
        .filter(|length| {
            rig.run((0..1 + length % 5).map(|_| word()).collect::<Vec<_>>().join(" ").as_bytes())
                == 0
        })
        .count();
    assert!((100..2900).contains(&succeeded), "{succeeded}");
}

#[test]
#[ignore = "a soak"]
fn soak_of_100_000_mutated_images_stays_within_2_gb_and_5_seconds() {
    let is_a_file = |target: &&Target| matches!(target.kind, Kind::Image | Kind::Journal);
    let mut rigs: Vec<Rig> = TARGETS.iter().filter(is_a_file).filter_map(rig_for).collect();

    for seed in 0..100_000 {
        let index = seed as usize % rigs.len();
        let case = rigs[index].prepare(&input(1000 + seed), Depth::EveryScript);
        let mut command = std::process::Command::new("sh");
        command.args(["-c", "ulimit -v 2000000; exec timeout 5 \"$@\" > /dev/null", "sh", FSDIVE]);
        command.args(&case.arguments);

        let ran = Sandbox::feed(command, &case.script);
        assert!(ran.status <= 2, "seed {seed}: status {}: {}", ran.status, ran.stderr);
    }
}
