//! A container's layers, and `--strip-components`.

use super::sandbox;

const LOWER: &str = "mkdir -p lower/gone/deep lower/opaque/old lower/opaque/both lower/dir/sub
    cd lower; touch file kept gone/deep/x opaque/old/x opaque/both/x opaque/y dir/sub/x plain
    ln -s opaque link; ln kept twin; cd ..; tar cf lower.tar -C lower .";

const UPPER: &str = "mkdir -p upper/opaque/both upper/plain upper/link upper/absent; cd upper
    touch .wh.file .wh.gone .wh.twin .wh.nothing absent/.wh.x opaque/.wh..wh..opq opaque/new
    touch opaque/both/new dir plain/x link/x mine .wh.mine; cd ..";

#[test]
fn whiteouts_hide_only_what_is_below_in_any_order() {
    let Some(here) = sandbox() else { return };
    here.sh(&format!("{LOWER}; {UPPER}"));
    let expected = "/ /absent /dir /kept /link /link/x /lost+found /mine /opaque /opaque/both \
        /opaque/both/new /opaque/new /plain /plain/x";

    for order in ["sort", "sort -r"] {
        here.sh(&format!(
            "cd upper; (find . -type d; find . ! -type d | LC_ALL=C {order}) |
                tar cf ../upper.tar --no-recursion -T -"
        ));
        let script =
            "mkfs ext4 disk 8M -f --from lower.tar; put --tar --whiteouts upper.tar /; find /";
        let ran = here.run("", script);
        let mut found: Vec<String> = ran.text().lines().map(String::from).collect();
        found.sort();
        assert_eq!(found.join(" "), expected, "{order}: {}", ran.stderr);
        here.is_clean("ext4", "disk");
    }

    here.ok("", "mkfs ext4 plain 8M --from upper.tar; stat /.wh.file");
    here.sh("mkdir odd; touch odd/.wh...; tar cf odd.tar -C odd .");
    here.refuses("disk", "put --tar --whiteouts odd.tar /opaque", "whiteout of no file");
}

#[test]
fn names_are_stripped_as_gnu_tar_strips_them() {
    let Some(here) = sandbox() else { return };
    here.sh("mkdir -p top/a/b; seq 900 > top/a/b/c; seq 9 > top/d; ln top/a/b/c top/a/b/e
        tar cf plain.tar top; tar cf dotted.tar ./top");
    for archive in ["plain.tar", "dotted.tar"] {
        for count in 1..=3 {
            here.sh(&format!(
                "rm -rf out; mkdir out; tar xf {archive} -C out --strip-components {count}"
            ));
            let script =
                format!("mkfs ext2 disk 1M -f; put --tar --strip-components {count} {archive} /");
            here.ok("", &format!("{script}; diff --with out"));
        }
    }
}
