//! The libFuzzer entry point. `FSDIVE_FUZZ_TARGET` picks one of `targets::ALL`; see `run.sh`.

#![no_main]

mod targets;

use std::sync::LazyLock;

use targets::{Bench, Target};

static BENCH: LazyLock<Bench> = LazyLock::new(|| {
    let name = std::env::var("FSDIVE_FUZZ_TARGET").expect("FSDIVE_FUZZ_TARGET names a target");
    let found = targets::ALL.iter().find(|(known, _)| *known == name);
    let target: Target = found.expect("there is such a target").1;
    Bench::new(target)
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    BENCH.run(input);
});
