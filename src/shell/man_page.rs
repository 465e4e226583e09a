//! The man page that `--man` prints.

use std::io;

use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, roman};

use crate::commands::help;

/// The page for a program with these options, and with these examples, one a line.
pub fn render(options: clap::Command, examples: &str) -> io::Result<Vec<u8>> {
    let mut page = Vec::new();
    let man = Man::new(options);
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_options_section(&mut page)?;

    let mut roff = Roff::new();
    add_commands(&mut roff);
    add_examples(&mut roff, examples);
    roff.control("SH", ["SEE ALSO"]);
    roff.text([bold("fsdive -c 'help --manual'"), roman(" prints the whole manual.")]);
    roff.to_writer(&mut page)?;
    Ok(page)
}

/// In roff, SH starts a section, SS a subsection, TP a labelled paragraph and br a line.
fn add_commands(roff: &mut Roff) {
    roff.control("SH", ["COMMANDS"]);
    for family in help::families() {
        roff.control("SS", [family.title]);
        for command in family.commands {
            roff.control("TP", []);
            roff.text([bold(command.synopsis)]);
            roff.text([roman(command.description)]);
            for option in command.options {
                roff.control("br", []);
                roff.text([bold(option.spelling), roman(format!(": {}", option.meaning))]);
            }
        }
    }
}

/// Between nf and fi, roff keeps lines as they are.
fn add_examples(roff: &mut Roff, examples: &str) {
    roff.control("SH", ["EXAMPLES"]);
    roff.control("nf", []);
    for line in examples.lines() {
        roff.text([roman(line)]);
    }
    roff.control("fi", []);
}
