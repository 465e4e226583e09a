//! Writing a header's structs as the start of a description.

use std::collections::BTreeSet;

use super::super::layout::Values;
use super::structs::{Constant, Named};
use super::types::Struct;
use crate::base::Message;

/// As many as a description can have.
const MOST_CONSTANTS: usize = 400;

/// Each section, the words by which its struct is known, and the keys that are still to be filled in.
const SECTIONS: [(&str, &[&str], &str); 3] = [
    ("superblock", &["super", "_sb", "sb_"], "# block = 0\n# signature = \"magic == 0x…\"\n"),
    (
        "entry",
        &["dirent", "dentry", "entry", "dir_ent", "slot"],
        "# name = \"…\"\n# inode = \"…\"\n# unused = \"… == 0\"\n",
    ),
    (
        "inode",
        &["node", "fileheader", "fcb"],
        "# block = \"…\"\n# count = \"…\"\n# size = \"…\"\n# directory = \"type == …\"\n",
    ),
];

const STILL_TO_SAY: &str = "
# Still to say, as docs/layouts.md explains. `layout easyfs` prints a whole example.
# [data]
# block = \"…\"
# [map]
# direct = \"…\"  # or `start` for extents, or `first` for a chain
# [block_bitmap]  # or [table] for a FAT
# block = \"…\"
# [root]
# inode = \"…\"
";

pub fn description(
    name: &str,
    structs: &[Named],
    constants: &[Constant],
    unfollowed: &[Message],
) -> String {
    let name: String = name
        .chars()
        .filter(|letter| letter.is_ascii_alphanumeric() || "_-".contains(*letter))
        .take(64)
        .collect();
    let mut text =
        format!("version = 1\nname = \"{}\"\n", if name.is_empty() { "myfs" } else { &name });
    let is_block_size = |name: &str| {
        ["BLOCKSIZE", "BLKSIZE", "BSIZE", "SECTORSIZE"]
            .iter()
            .any(|end| name.to_uppercase().replace('_', "").ends_with(end))
    };
    text += &match constants.iter().find(|(name, _)| is_block_size(name)) {
        Some((name, value)) => format!("block_size = {value}  # {name}\n"),
        None => "# block_size = …\n".to_owned(),
    };
    text += "# byte_order = \"big\"\n";
    for message in unfollowed {
        text += &format!("# In the header, {message}\n");
    }

    // A constant must not take the name of a field, or of another value.
    let mut taken: BTreeSet<&str> =
        structs.iter().flat_map(|named| &named.laid.lines).map(|line| line.name.as_str()).collect();
    taken.extend(Values::BUILT_IN);
    for (index, (name, value)) in
        constants.iter().filter(|(name, _)| taken.insert(name)).take(MOST_CONSTANTS).enumerate()
    {
        let is_hex = *value > 0xffff && value.trailing_zeros() < 16
            || name.to_uppercase().contains("MAGIC") && *value >= 0;
        let value = if is_hex { format!("{value:#x}") } else { value.to_string() };
        text += &format!("{}{name} = {value}\n", if index == 0 { "\n[define]\n" } else { "" });
    }

    let mut sections: Vec<Option<usize>> = vec![None; structs.len()];
    for (section, (_, words, _)) in SECTIONS.iter().enumerate() {
        // Of several, the one that is said to be on the disk is the likeliest.
        let suits = |index: &usize| {
            sections[*index].is_none()
                && words.iter().any(|word| structs[*index].name.to_lowercase().contains(word))
        };
        let is_on_disk = |index: &usize| {
            ["disk", "dinode"].iter().any(|word| structs[*index].name.to_lowercase().contains(word))
        };
        if let Some(index) = (0..structs.len()).filter(suits).min_by_key(|index| !is_on_disk(index))
        {
            sections[index] = Some(section);
        }
    }

    for (Named { name, laid }, section) in structs.iter().zip(sections) {
        text += &match section.map(|section| SECTIONS[section]) {
            Some(("superblock", _, rest)) => {
                format!("\n[superblock]  # {name}, of {} bytes\n{}{rest}", laid.bytes, fields(laid))
            }
            Some((section, _, rest)) => {
                format!("\n[{section}]  # {name}\nbytes = {}\n{}{rest}", laid.bytes, fields(laid))
            }
            None => {
                let record = format!("bytes = {}\n{}", laid.bytes, fields(laid));
                let commented: String = record.lines().map(|line| format!("# {line}\n")).collect();
                format!(
                    "\n# {name}: if this is on the disk, move it to [superblock], [inode] or [entry].\n{commented}"
                )
            }
        };
    }
    text + STILL_TO_SAY
}

/// The `fields` of a struct, in columns.
fn fields(laid: &Struct) -> String {
    let width = laid
        .lines
        .iter()
        .map(|line| line.name.len() + line.suffix.len())
        .max()
        .unwrap_or(0)
        .min(40);
    let digits = laid.bytes.to_string().len();

    let mut text = "fields = \"\"\"\n".to_owned();
    for line in &laid.lines {
        let comment =
            if line.meaning.is_empty() { String::new() } else { format!("// {}", line.meaning) };
        let row = format!(
            "  {:>digits$}  {:5} {:width$}  {comment}",
            line.offset,
            line.kind,
            format!("{}{}", line.name, line.suffix)
        );
        text += &format!("{}\n", row.trim_end());
    }
    text + "\"\"\"\n"
}
