//! Seeded mutations of every kind of input, through the fuzz targets.
//!
//! `cargo test` runs a few. For many, each in a process of its own with 2 GB and 5 s:
//! `cargo test --release --test it -- --ignored ten_thousand`.

use crate::sandbox::{FSDIVE, Sandbox, random_bytes};

#[path = "../fuzz/targets.rs"]
pub mod targets;

use targets::{ALL, Bench, Target};

fn input(seed: u64) -> Vec<u8> {
    random_bytes(seed, 1 + 5 * (1 + seed as usize % 24))
}

#[test]
fn mutated_images_never_panic() {
    for (name, target) in ALL.into_iter().filter(|(_, target)| *target != Target::Grammar) {
        let bench = Bench::new(target);
        let opened = (0..150).filter(|seed| bench.run(&input(*seed)) < 2).count();
        assert!(opened > 30, "{name}: only {opened} mutants got past opening");
    }
}

#[test]
#[ignore = "takes minutes"]
fn many_mutated_ext_images_never_panic() {
    let bench = Bench::new(Target::Ext);
    let opened = (0..6000).filter(|seed| bench.run(&input(*seed)) < 2).count();
    assert!(opened > 1200, "only {opened} mutants got past opening");
}

#[test]
fn mutated_lines_never_panic() {
    let (bench, mut random) = (Bench::new(Target::Grammar), fastrand::Rng::with_seed(1));
    let words: Vec<&str> = include_str!("../../HELP.md")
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
            bench.run((0..1 + length % 5).map(|_| word()).collect::<Vec<_>>().join(" ").as_bytes())
                == 0
        })
        .count();
    assert!((100..2900).contains(&succeeded), "{succeeded}");
}

#[test]
#[ignore = "takes minutes"]
fn ten_thousand_mutated_images_stay_within_2_gb_and_5_seconds() {
    let benches: Vec<Bench> = ALL
        .into_iter()
        .filter(|(_, target)| *target != Target::Grammar)
        .map(|(_, target)| Bench::new(target))
        .collect();
    for seed in 0..10_000 {
        let (arguments, script) =
            benches[seed as usize % benches.len()].prepare(&input(1000 + seed));
        let mut command = std::process::Command::new("sh");
        command
            .args(["-c", "ulimit -v 2000000; exec timeout 5 \"$@\" > /dev/null", "sh", FSDIVE])
            .args(arguments);
        let ran = Sandbox::feed(command, &script);
        assert!(ran.status <= 2, "seed {seed}: status {}: {}", ran.status, ran.stderr);
    }
}
