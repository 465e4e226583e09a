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
            for pair in value.bytes.split(|byte| *byte == b',') {
                let Some(equals) = pair.iter().position(|byte| *byte == b'=') else {
                    bail!(Invalid, "-o takes KEY=VALUE, not {}", text::quoted(pair));
                };
                settings
                    .set(registry::option_named(&pair[..equals], when)?, &pair[equals + 1..])?;
            }
        } else if let Ok(option) = registry::option_named(name.as_bytes(), when) {
            settings.set(option, &value.bytes)?;
        }
    }
    Ok(settings)
}
