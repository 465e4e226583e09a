//! How the options that formats declare are spelt in a command: `-o KEY=VALUE`, and for some
//! `--KEY VALUE` too. Nothing here names an option; they all come from the registry.

use super::args::Args;
use super::flag::{Flag, Operand};
use crate::base::{Result, text};
use crate::fs::settings::When;
use crate::fs::{FormatOption, Settings, registry};

/// `-o`, without the list of keys in its help.
pub const OPTION: Flag = Flag::new('o', "option", "").value("KEY=VALUE", Operand::Other);

/// The flags for opening, or for making. This is called once for each, and what it allocates lasts
/// as long as the program.
pub fn flags(when: When) -> Vec<Flag> {
    let mut flags: Vec<Flag> = registry::options(when).filter_map(own_flag).collect();
    let keys: Vec<&str> = registry::options(when).map(|option| option.key).collect();
    let help = format!("a format's own option; may be repeated: {}", keys.join(", "));
    flags.push(Flag { help: help.leak(), ..OPTION });
    flags
}

fn own_flag(option: &FormatOption) -> Option<Flag> {
    let kind =
        if option.choices.is_empty() { Operand::Other } else { Operand::Choice(option.choices) };
    option.has_flag.then(|| Flag::long(option.key, option.help).value(option.value_name, kind))
}

/// The settings that the arguments give. If one is given twice, the last counts.
pub fn settings(args: &Args, when: When) -> Result<Settings> {
    let mut settings = Settings::default();
    for (name, value) in args.options_with_values() {
        if name == OPTION.long {
            for (key, value) in split_pairs(&value.bytes)? {
                settings.set(registry::option_named(key, when)?, &value)?;
            }
        } else if let Ok(option) = registry::option_named(name.as_bytes(), when)
            && option.has_flag
        {
            settings.set(option, &value.bytes)?;
        }
    }
    Ok(settings)
}

/// Splits `a=1,b=2`. A value may itself be a list, as in `features=extent,^flex_bg`.
fn split_pairs(typed: &[u8]) -> Result<Vec<(&[u8], Vec<u8>)>> {
    let mut pairs: Vec<(&[u8], Vec<u8>)> = Vec::new();
    for piece in typed.split(|byte| *byte == b',') {
        if let Some(equals) = piece.iter().position(|byte| *byte == b'=') {
            pairs.push((&piece[..equals], piece[equals + 1..].to_vec()));
        } else if let Some((_, value)) = pairs.last_mut() {
            value.push(b',');
            value.extend(piece);
        } else {
            bail!(Invalid, "-o takes KEY=VALUE, not {}", text::quoted(piece));
        }
    }
    Ok(pairs)
}
