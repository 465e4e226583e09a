//! `layout --from`, against a C compiler.

use crate::support::sandbox::Sandbox;
use crate::support::tools::have;

const CORNERS: &str = include_str!("../../headers/corners.h");

/// Each struct of the header, with the C for each of its fields that is not just its name.
const STRUCTS: [(&str, &[(&str, &str)]); 7] = [
    ("struct extent", &[]),
    ("superblock_t", &[]),
    (
        "struct inode_disk",
        &[
            ("changed_sec", "changed.tv_sec"),
            ("changed_nsec", "changed.tv_nsec"),
            ("runs0_start", "runs[0].start"),
            ("runs0_length", "runs[0].length"),
            ("runs1_start", "runs[1].start"),
            ("runs1_length", "runs[1].length"),
        ],
    ),
    ("struct dirent_disk", &[]),
    ("struct tight", &[]),
    ("struct in_memory", &[]),
    ("padded_t", &[]),
];

#[test]
fn offsets_are_the_compilers() {
    let here = Sandbox::new();
    here.write("corners.h", CORNERS);
    let draft = here.ok("", "layout --from corners.h");
    let lists: Vec<&str> = draft.split("\"\"\"").skip(1).step_by(2).collect();
    assert_eq!(lists.len(), STRUCTS.len(), "{draft}");

    let mut claims = Vec::new();
    for (list, (name, spellings)) in lists.into_iter().zip(STRUCTS) {
        for line in list.lines().filter(|line| !line.contains(" bit")) {
            let words: Vec<&str> = line.split([' ', '#', '[']).filter(|w| !w.is_empty()).collect();
            let [offset, _, field, ..] = words[..] else { continue };
            let field = spellings.iter().find(|(ours, _)| *ours == field).map_or(field, |it| it.1);
            claims.push(format!("_Static_assert(offsetof({name}, {field}) == {offset}, \"\");"));
        }
    }
    assert_eq!(claims.len(), 32, "{draft}");
    for wanted in ["bytes = 96", "bytes = 40", "is_used bit 0", "links bits 1-9", "name[29]"] {
        assert!(draft.contains(wanted), "{wanted}: {draft}");
    }
    assert!(draft.contains("// the first blocks") && draft.contains("block_size = 512"), "{draft}");

    if have("cc") && cfg!(target_arch = "x86_64") {
        let sizes = "sizeof(struct inode_disk) == 96 && sizeof(struct dirent_disk) == 40";
        let start =
            format!("#include <stddef.h>\n#include \"corners.h\"\n_Static_assert({sizes}, \"\");");
        here.write("claims.c", format!("{start}\n{}\n", claims.join("\n")));
        here.sh("cc -c claims.c");
    }
}

#[test]
fn what_cannot_be_followed_is_named_with_its_line() {
    let here = Sandbox::new();
    here.write("corners.h", CORNERS);
    let said = here.notices("", "layout --from corners.h");
    let line_of = |text| 1 + CORNERS.lines().position(|line| line.contains(text)).unwrap();
    for (text, words) in [
        ("*next", "`next`, which is a pointer"),
        ("union {", "which member of this union"),
        ("FROM_ELSEWHERE", "the length of `bytes`: `FROM_ELSEWHERE`"),
    ] {
        let wanted = format!("line {}: cannot follow {words}", line_of(text));
        assert!(said.contains(&wanted), "{wanted}: {said}");
    }

    here.write("empty.h", "int main(void);");
    here.fails(1, "", "layout --from empty.h", "no struct");
    let doubling: String = (1..60).map(|n| format!("#define M{n} M{0} M{0}\n", n - 1)).collect();
    here.write("endless.h", doubling + "M59");
    here.fails(1, "", "layout --from endless.h", "expand to more");
}
