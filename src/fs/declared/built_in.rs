//! The descriptions that come with fsdive. Each is a file in `layouts/`, and is read only when an
//! image needs it.

use std::sync::LazyLock;

use super::format::{geometry_on, open, recognise, superblock_places};
use super::language::{self, Layout, Token, tokens};
use super::mkfs;
use crate::base::{ByteOffset, Result};
use crate::disk::Device;
use crate::fs::common::views::FAT_VIEW;
use crate::fs::{Evidence, Format, Maker, Precedence, Sample};

/// Each of their signatures lies within this many bytes of the start.
const SIGNATURES_END: u64 = 4608;

/// The format for `layouts/NAME.toml`. `Evidence::None` is for one that has no signature.
macro_rules! built_in {
    ($name:literal, $evidence:ident) => {{
        const TEXT: &str = include_str!(concat!("layouts/", $name, ".toml"));
        static LAYOUT: LazyLock<Result<Layout>> = LazyLock::new(|| language::read(TEXT));
        fn layout() -> Result<&'static Layout> {
            LAYOUT.as_ref().map_err(Clone::clone)
        }

        Format {
            evidence: Evidence::$evidence,
            precedence: Precedence::Low,
            origin: &|device, _| Ok(geometry_on(layout()?, device)?.origin(layout()?)),
            maker: Some(Maker {
                help: "",
                plan: &|options| mkfs::plan(layout()?, options),
                make: &|volume, _, options| mkfs::make(layout()?, volume, options),
            }),
            superblock_places: &|device| {
                layout().map_or(Vec::new(), |layout| superblock_places(layout, device))
            },
            views: &[FAT_VIEW],
            samples: &[Sample {
                name: $name,
                title: "",
                image: include_bytes!(concat!("../../../sample-images/layouts/", $name, ".img.gz")),
            }],
            layout: Some(TEXT),
            ..Format::new(
                $name,
                &|device, _| {
                    if may_hold(TEXT, device)? { recognise(layout()?, device) } else { Ok(None) }
                },
                &|device, _| Ok(geometry_on(layout()?, device)?.block_size),
                &|volume, _| open(layout()?, volume),
            )
        }
    }};
}

pub static FORMATS: [Format; 12] = [
    built_in!("simplefs", Structure),
    built_in!("ufs", None),
    built_in!("ufs-davis", None),
    built_in!("wfs", None),
    built_in!("easyfs", Structure),
    built_in!("jos", Structure),
    built_in!("pintos", Structure),
    built_in!("nachos", Structure),
    built_in!("os161", Structure),
    built_in!("ucore", Structure),
    built_in!("uvic", Structure),
    built_in!("pennfat", None),
];

/// What a description calls its layout.
pub fn title_of(text: &str) -> Result<String> {
    Ok(language::read(text)?.title)
}

/// A quick look that spares other images the reading of every description: whether a number or a
/// text from the first `signature` line is anywhere near the start of the device.
fn may_hold(text: &str, device: &dyn Device) -> Result<bool> {
    const KEY: &str = "\nsignature = ";

    let Some(start) = memchr::memmem::find(text.as_bytes(), KEY.as_bytes()) else {
        return Ok(true);
    };
    let line = text[start + KEY.len() + 1..].lines().next().unwrap_or_default();
    let bytes = device.read_up_to(ByteOffset(0), SIGNATURES_END)?;
    let has = |wanted: &[u8]| memchr::memmem::find(&bytes, wanted).is_some();

    Ok(tokens(line).any(|(token, _)| match token {
        Token::Text(wanted) => has(&wanted),
        Token::Number(number) => has(&number.to_le_bytes()[..4]) || has(&number.to_be_bytes()[4..]),
        _ => false,
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_description_has_the_name_and_the_evidence_that_it_is_listed_with() {
        for format in &FORMATS {
            let layout = language::read(format.layout.unwrap()).unwrap();
            assert_eq!(
                (layout.name, layout.has_signature()),
                (format.name, format.evidence != Evidence::None)
            );
        }
    }

    #[test]
    fn the_manual_has_every_key() {
        let manual = include_str!("../../../docs/layouts.md");
        for (section, lists) in language::SECTIONS {
            assert!(
                section.is_empty() || manual.contains(&format!("`[{section}]`")),
                "[{section}]"
            );
            for key in lists.iter().flat_map(|list| list.split_whitespace()) {
                let has = |next| manual.contains(&format!("`{key}{next}"));
                assert!(has("`") || has(" = "), "[{section}] {key}");
            }
        }
    }
}
