//! A student's sheet: plain text, with four answers to fill in for each fault.

use super::exercise::{Course, Exercise, State};
use crate::base::Result;
use crate::base::text::counted;
use crate::fs::registry;
use crate::tools::quiz::letter;

/// The sheet to hand out, or for the sound disk the one with the answers.
pub fn sheet_for(course: &Course, exercise: &Exercise, state: State) -> Result<String> {
    let Exercise { id, faults, whats, whys, code, .. } = exercise;
    let mounted = course.image.mounted()?;
    let format = mounted.format;
    let known = registry::by_name(format.name.as_bytes());
    let option = if !known.is_ok_and(|known| known.layout == format.layout) {
        "--layout LAYOUT.toml ".to_owned()
    } else if course.image.options.format.is_some() {
        format!("-t {} ", format.name)
    } else {
        String::new()
    };

    let count = faults.len() as u64;
    let (has, inode) = (counted(count, "fault"), mounted.fs.words().inode);
    let mut sheet = format!(
        "\
# Homework for {id}. Sheet code: {code}
#
# {id}.img is a disk of your own ({}), with {has}.
# Open it with: fsdive -w {option}{id}.img
#
# 1. Fill in the answers below, in any order of the faults (5 points each).
#    what   the letter of what is wrong, from the first list (1 point)
#    which  the number of the block or {inode} that it is wrong about (1 point)
#    where  the number of the block that holds the wrong bytes (1 point)
#    why    the letter of what could have caused it, from the second list
#           (2 points, if `what` is right)
#    Numbers may be decimal, or hex as in 0x1f. One fault may lead to several
#    errors in `check`: describe the fault, and not what follows from it.
# 2. Mend the disk, so that `check` finds no error ({}), and no file's
#    contents are lost ({} more). Keep a copy first.
# 3. Hand in {id}.txt and {id}.img under those names.
#
# What is wrong:
",
        mounted.fs.name(),
        counted(count, "point"),
        count,
    );
    for (index, damage) in whats.iter().enumerate() {
        sheet += &format!("#   {}) {}\n", letter(index), damage.what_exactly());
    }
    sheet += "#\n# What could have caused it:\n";
    for (index, damage) in whys.iter().enumerate() {
        sheet += &format!("#   {}) {}\n", letter(index), damage.why());
    }

    for (number, fault) in (1..).zip(faults) {
        let place_in = |list: &[_]| list.iter().position(|damage| *damage == fault.damage);
        let answers = [
            ("what", place_in(whats).map(|index| letter(index).to_string())),
            ("which", fault.numbers.first().map(u64::to_string)),
            ("where", fault.blocks.first().map(|block| block.to_string())),
            ("why", place_in(whys).map(|index| letter(index).to_string())),
        ];
        sheet += &format!("\nFault {number}\n");
        for (question, answer) in answers {
            let answer = answer.filter(|_| state == State::Sound).unwrap_or_default();
            sheet += &format!("{question}: {answer}\n");
        }
    }
    Ok(sheet)
}
