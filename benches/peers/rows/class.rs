//! A lecturer's work. No other program does it, so these rows have no peers.

use super::{Row, contender, row};
use crate::inputs::Inputs;

const STUDENTS: usize = 100;
/// How many files are removed by the command that `crash` cuts.
const REMOVED: usize = 10;

pub fn all(scale: usize) -> Vec<Row> {
    let students = STUDENTS * scale;
    let roster = format!("seq {students} > roster; echo a long phrase of your own > secret");
    let homework = "homework roster --secret secret";
    let solved = format!(
        "{roster}; [ -e solved ] || $fsdive -c '{homework} solved --answers'
         printf 'points 4 sound check\\npoints 1 lists ls\\npoints 2 echoes expect 1 echo 1' > rubric"
    );
    let all_have = |marks: &str| format!("[ $(grep -c -- '{marks}') = {students} ]");

    let hands_out = contender(
        &format!("{roster}; rm -rf class"),
        &format!("fsdive,-c,{homework} class"),
        &format!("ls class | {}", all_have(".img")),
    );
    let marks = contender(
        &solved,
        &format!("fsdive,-c,{homework} solved --mark --report csv"),
        &all_have(",21,21"),
    );
    let grades =
        contender(&solved, "sh,-c,$fsdive --report csv -f rubric solved/*.img", &all_have(",7,7,"));

    let small = format!(
        "mkdir -p few/d; (cd few/d; seq {} | xargs touch); mke2fs -qF -t ext2 -b 1024 -d few few.img 4M",
        REMOVED * scale
    );
    let crashes =
        contender(&small, "fsdive,-s,few.img,-c,crash --all rm -r d", "grep -q 'state after'");

    vec![
        row("homework", Inputs::None, 5, hands_out),
        row("homework --mark", Inputs::None, 5, marks),
        row("a rubric", Inputs::None, 5, grades),
        row("crash --all", Inputs::None, 5, crashes),
    ]
}
