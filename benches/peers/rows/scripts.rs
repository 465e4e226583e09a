//! What build scripts do to a tree of files.

use super::{Row, contender, gets, row};
use crate::inputs::{FILES, Inputs, SIZE};

pub fn all(scale: usize) -> Vec<Row> {
    let files = FILES * scale;
    let leaves = |run: &str, count: usize| {
        let verify =
            format!("e2fsck -fn out.img; [ $(fls -r -F -u out.img | grep -c file-) = {count} ]");
        contender("cp --sparse=always tree4.img out.img", run, &verify)
    };

    // Each of these removes every tenth file.
    let list = "[ -e removals ] || find tree -name 'file-*0' -printf 'rm /%P\\n' > removals";
    let layer = "[ -e layer.tar ] || { mkdir layer
        find tree -name 'file-*0' -printf '%P\\n' | sed 's/file-/.wh.file-/' > whiteouts
        (cd layer; xargs dirname | uniq | xargs mkdir -p) < whiteouts
        (cd layer; xargs touch) < whiteouts; tar -cf layer.tar -C layer .; }";
    let removes = |run| leaves(run, files - files / 10).after(list);
    let by_debugfs = removes("debugfs,-w,-f,removals,out.img");

    let words =
        "[ -e word ] || head -c 300 text/0/file-1 | tr ' ' '\\n' | grep ..... | sed -n 2p > word";
    let searches = |program: &str, flags: &str| {
        let run = match program {
            "fsdive" => {
                format!(
                    "sh,-c,$fsdive text.img -D word=$(cat word) -c 'grep -rh {flags} ${{word}} /'"
                )
            }
            _ => format!("sh,-c,grep -rh {flags} $(cat word) text"),
        };
        let verify = format!("[ $(wc -c) = $(grep -rh {flags} $(cat word) text | wc -c) ]");
        contender(words, &run, &verify).named(program)
    };

    let outer = format!(
        "[ -e outer.img ] || {{ mkdir -p outer; ln -f tree4.img outer
         mke2fs -qF -t ext4 -b 4096 -d outer outer.img {}M; }}",
        SIZE * scale * 3 / 2
    );
    let inside = gets("fsdive,outer.img,-c,mount --inside tree4.img; get -r / out", "tree");
    let plain = gets("fsdive,tree4.img,-c,get -r / out", "tree").named("fsdive, plain `get -r`");
    let partial = gets("fsdive,tree4.img,-c,get -r --partial / out", "tree");

    vec![
        row("script, --atomic", Inputs::Tree, 5, removes("fsdive,-w,--atomic,out.img,-f,removals"))
            .beside(by_debugfs.clone()),
        row(
            "find -delete",
            Inputs::Tree,
            5,
            removes("fsdive,-w,out.img,-c,find / -name file-*0 -delete"),
        )
        .beside(by_debugfs.clone()),
        row(
            "put --whiteouts",
            Inputs::Tree,
            5,
            removes("fsdive,-w,out.img,-c,put --tar --whiteouts layer.tar /").after(layer),
        )
        .beside(by_debugfs),
        row("grep -o", Inputs::Packed, 5, searches("fsdive", "-o")).beside(searches("grep", "-o")),
        row("grep -C", Inputs::Packed, 5, searches("fsdive", "-C2"))
            .beside(searches("grep", "-C2")),
        row("get -r --partial", Inputs::Tree, 3, partial).beside(plain.clone()),
        row("mount --inside, get -r", Inputs::Tree, 3, inside.after(&outer)).beside(plain),
    ]
}
