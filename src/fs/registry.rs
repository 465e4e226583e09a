//! Finding a format, by its name or by what is on a device, and what the formats bring with them.

use super::contract::settings::{self, FormatOption, Settings, When};
use super::contract::{Evidence, Format, Lesson, Precedence, Sample, SpecialView};
use super::formats;
use crate::base::{ByteOffset, Message, Result, text};
use crate::disk::{Device, foreign};

errors! {
    enum Fault {
        Invalid NoSuchFormat { name: Vec<u8> }
            => "{} is not a file-system type; they are {}",
                text::quoted(name), type_names().join(", ");
        Invalid NoSuchSample { name: Vec<u8> }
            => "{} is not a sample; they are {}", text::quoted(name), sample_names().join(", ");
        Invalid NoSuchOption { key: Vec<u8>, known: Vec<&'static str> }
            => "{} is not an option here; they are {}", text::quoted(key), known.join(", ");
        Invalid OptionOfAnother { key: &'static str, owner: &'static str }
            => "--{key} is for {owner} only";
    }
}

/// The names of the formats, each followed by those of its varieties.
pub fn type_names() -> Vec<&'static str> {
    formats().flat_map(|format| format.names()).collect()
}

/// The same, of those that `mkfs` can make.
pub fn makeable_names() -> Vec<&'static str> {
    formats().filter(|format| format.maker.is_some()).flat_map(|format| format.names()).collect()
}

fn is_called(known: &str, name: &[u8]) -> bool {
    known.as_bytes().eq_ignore_ascii_case(name)
}

/// The format with this name, or with a variety of this name.
pub fn by_name(name: &[u8]) -> Result<&'static Format> {
    for format in formats() {
        if format.names().any(|known| is_called(known, name)) {
            return Ok(format);
        }
    }
    bail!(Fault::NoSuchFormat { name: name.to_vec() })
}

/// The declared layouts that are built in, each with its text.
pub fn layouts() -> impl Iterator<Item = (&'static str, &'static str)> {
    formats().filter_map(|format| Some((format.name, format.layout?)))
}

/// The format's variety with this name, if it is that of one.
pub fn variety_named(format: &Format, name: &[u8]) -> Option<&'static str> {
    format.varieties.iter().copied().find(|known| is_called(known, name))
}

fn samples() -> impl Iterator<Item = &'static Sample> {
    formats().flat_map(|format| format.samples)
}

/// The sample that the first command opens when no image is named.
pub fn default_sample() -> &'static Sample {
    &super::IN_RUST[0].samples[0]
}

pub fn sample_names() -> Vec<&'static str> {
    samples().map(|sample| sample.name).collect()
}

pub fn sample_named(name: &[u8]) -> Result<&'static Sample> {
    match samples().find(|sample| is_called(sample.name, name)) {
        Some(sample) => Ok(sample),
        None => bail!(Fault::NoSuchSample { name: name.to_vec() }),
    }
}

/// The format of a sample, if its contents do not tell.
pub fn format_to_name(sample: &Sample) -> Option<&'static Format> {
    by_name(sample.name.as_bytes()).ok().filter(|format| format.evidence == Evidence::None)
}

/// A format that a device was found to hold.
#[derive(Clone, Copy)]
pub struct Recognised {
    pub format: &'static Format,
    pub variety: &'static str,
}

/// Asks each format in turn, those with the best evidence first.
pub fn recognise(device: &dyn Device) -> Result<Option<Recognised>> {
    let mut formats: Vec<&Format> =
        formats().filter(|format| format.evidence != Evidence::None).collect();
    formats.sort_by_key(|format| {
        let is_guess = format.evidence == Evidence::Guess;
        (is_guess, format.precedence == Precedence::Lowest, format.evidence)
    });

    for format in formats {
        let Some(variety) = (format.recognise)(device, &Settings::default())? else { continue };
        let is_doubtful = format.evidence == Evidence::Guess && advise_rescue(device).is_some();
        let is_imitation = foreign::imitates_a_file_system(&device.read_up_to(ByteOffset(0), 512)?);
        if !is_doubtful && !is_imitation {
            return Ok(Some(Recognised { format, variety }));
        }
    }
    Ok(None)
}

/// How to open a file system whose own signature is gone, if what is left of one is here.
pub fn advise_rescue(device: &dyn Device) -> Option<Message> {
    formats().find_map(|format| (format.advise_rescue)(device))
}

/// Every option that applies to opening, or to making.
pub fn options(when: When) -> impl Iterator<Item = &'static FormatOption> {
    let own = formats().flat_map(|format| format.options);
    settings::GEOMETRY.iter().chain(own).filter(move |option| option.applies(when))
}

pub fn option_named(key: &[u8], when: When) -> Result<&'static FormatOption> {
    match options(when).find(|option| option.key.as_bytes() == key) {
        Some(option) => Ok(option),
        None => {
            let known = options(when).map(|option| option.key).collect();
            bail!(Fault::NoSuchOption { key: key.to_vec(), known })
        }
    }
}

fn takes(format: &Format, key: &str) -> bool {
    format.options.iter().any(|option| option.key == key)
}

/// Fails if one of the settings is another format's.
pub fn check_settings(format: &Format, settings: &Settings) -> Result<()> {
    for key in settings.keys().filter(|key| !takes(format, key)) {
        if let Some(owner) = formats().find(|other| takes(other, key)) {
            bail!(Fault::OptionOfAnother { key, owner: owner.name });
        }
    }
    Ok(())
}

/// The format that the settings choose, as ext's backup superblock does.
pub fn selected_by(settings: &Settings) -> Option<&'static Format> {
    let selects = |option: &FormatOption| option.selects_format && settings.text(option).is_some();
    formats().find(|format| format.options.iter().any(selects))
}

/// Each once, though several formats may have it.
pub fn special_views() -> Vec<&'static SpecialView> {
    let mut all: Vec<&SpecialView> = Vec::new();
    for view in formats().flat_map(|format| format.views) {
        if all.iter().all(|known| known.command != view.command) {
            all.push(view);
        }
    }
    all
}

/// Every lesson, in the order of a course.
pub fn lessons() -> Vec<&'static Lesson> {
    let mut all: Vec<&Lesson> = formats().flat_map(|format| format.lessons).collect();
    all.sort_by_key(|lesson| lesson.order);
    all
}
