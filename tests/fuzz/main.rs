//! The libFuzzer entry point. `FSDIVE_FUZZ_TARGET` picks one of `rig::TARGETS`; see `run.sh`.

#![no_main]

// The seeded tests use the rest.
#[allow(dead_code, unused_imports)]
mod rig;

use std::sync::{LazyLock, Mutex};

use rig::{Rig, Target};

static RIG: LazyLock<Mutex<Rig>> = LazyLock::new(|| {
    let name = std::env::var("FSDIVE_FUZZ_TARGET").expect("FSDIVE_FUZZ_TARGET names a target");
    let rig = Rig::new(Target::named(&name));
    assert!(rig.missing_seeds.is_empty(), "these failed: {:#?}", rig.missing_seeds);
    Mutex::new(rig)
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    RIG.lock().unwrap().run(input);
});
