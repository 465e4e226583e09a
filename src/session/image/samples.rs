//! The built-in sample images. They are part of the binary, and cost nothing until opened.

use crate::base::{Result, text};

errors! {
    enum Fault {
        Invalid Unknown { name: Vec<u8> }
            => "{} is not a sample; they are {}", text::quoted(name), names().join(", ");
    }
}

/// An image that is part of the program.
pub struct Sample {
    pub name: &'static str,
    pub bytes: &'static [u8],
}

pub const DEFAULT: &Sample = &SAMPLES[0];

pub static SAMPLES: [Sample; 4] = [
    Sample { name: "ext2", bytes: include_bytes!("../../../sample-images/ext2.vdi") },
    Sample { name: "v6", bytes: include_bytes!("../../../sample-images/v6.img") },
    Sample { name: "ecs150", bytes: include_bytes!("../../../sample-images/ecs150.fs") },
    Sample { name: "ifile", bytes: include_bytes!("../../../sample-images/ifile.img.gz") },
];

fn names() -> Vec<&'static str> {
    SAMPLES.iter().map(|sample| sample.name).collect()
}

/// The sample with this name, in either case.
pub fn by_name(name: &[u8]) -> Result<&'static Sample> {
    let found = SAMPLES.iter().find(|sample| sample.name.as_bytes().eq_ignore_ascii_case(name));
    found.ok_or_else(|| Fault::Unknown { name: name.to_vec() }.into())
}
