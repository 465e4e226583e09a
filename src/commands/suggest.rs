//! What to say to someone who types a command that does not exist.

use crate::base::Error;

/// How much of a mistyped name is compared with the real ones.
const LONGEST_COMPARED: usize = 32;

/// What people type from habit, with a space between spellings, and what to type here.
const HABITS: &[(&str, &str)] = &[
    // Other shells.
    ("dir", "ls"),
    ("ll", "ls -l"),
    ("la", "ls -a"),
    ("more most", "less"),
    ("type", "cat"),
    ("copy", "cp"),
    ("move ren rename", "mv"),
    ("del erase unlink", "rm"),
    ("md", "mkdir"),
    ("rd", "rmdir"),
    ("chdir", "cd"),
    ("cls", "clear"),
    ("man", "help"),
    ("q bye logout", "quit"),
    ("xxd hexdump od", "hex"),
    ("seek", "lseek"),
    ("egrep rg", "grep"),
    ("fgrep", "grep -F"),
    ("vi vim nano emacs", "edit"),
    ("cmp", "diff"),
    ("chgrp", "chown :GROUP"),
    ("realpath", "readlink -f"),
    ("mkfifo", "mknod PATH p"),
    ("getfattr", "xattr"),
    ("setfattr", "setxattr"),
    ("tar", "get --tar"),
    ("fsck e2fsck", "check"),
    ("mke2fs mkfs.ext2 mkfs.ext3 mkfs.ext4 mkfs.fat mkfs.vfat mkfs.minix", "mkfs TYPE"),
    ("dumpe2fs", "super"),
    ("fdisk sfdisk parted lsblk blkid", "parts"),
    ("resize2fs fatresize growpart resizepart", "resize"),
    ("e2label fatlabel mlabel vfs-label set-label", "label"),
    ("vfs-uuid set-uuid", "uuid"),
    ("binwalk testdisk", "scan"),
    ("convert qemu-img", "save"),
    ("[ [[", "test"),
    (":", "true"),
    ("install", "put -D -m MODE"),
    ("dd", "hex`, `save` or `put --partition"),
    ("strace", "trace"),
    // The Sleuth Kit.
    ("fls", "ls"),
    ("icat fcat", "cat"),
    ("istat", "inode"),
    ("fsstat", "super"),
    ("ffind", "find -inum"),
    ("ifind", "owner"),
    ("mmls", "parts"),
    // debugfs.
    ("dump", "get"),
    ("rdump", "get -r"),
    ("stats show_super_stats", "super"),
    ("show_inode_info inode_dump idump id", "inode"),
    ("icheck", "owner"),
    ("ncheck", "find -inum"),
    ("bmap imap", "explain"),
    ("dump_extents extents ex filefrag", "blocks"),
    ("block_dump bd", "block"),
    ("htree_dump htree dirsearch", "dirents"),
    ("logdump", "log"),
    ("set_inode_field sif modify_inode mi", "iset"),
    ("testi", "itest"),
    ("testb", "btest"),
    ("seti", "ialloc --number"),
    ("setb", "balloc --number"),
    ("freei", "ifree"),
    ("freeb", "bfree"),
    ("find_free_inode ffi", "ialloc"),
    ("find_free_block ffb", "balloc"),
    ("freefrag", "map"),
    ("zap_block zap", "poke"),
    ("link", "ln"),
    ("symlink", "ln -s"),
    ("kill_file", "rm"),
    ("lsdel list_deleted_inodes", "deleted"),
    ("undel", "undelete"),
    ("ea_list ea_get", "xattr"),
    ("ea_set", "setxattr"),
    ("ea_rm", "rmxattr"),
    ("open_filesys", "mount"),
    ("close_filesys", "umount"),
    ("features params", "info"),
    ("list_requests lr", "help"),
    // guestfish.
    ("download", "get"),
    ("upload", "put"),
    ("copy-out", "get -r"),
    ("copy-in", "put -r"),
    ("tar-out", "get --tar"),
    ("tar-in tgz-in txz-in", "put --tar"),
    ("add add-drive add-ro add-drive-ro mount-ro run launch", "mount"),
    ("umount-all", "umount"),
    ("list-filesystems list-partitions list-devices part-list lvs", "parts"),
    ("vfs-type inspect-os", "info"),
    ("read-file read-lines", "cat"),
    ("write-append", "echo TEXT >> PATH"),
    ("checksum", "sha256sum"),
    ("filesize", "stat -c %s"),
    ("exists is-file is-dir", "test"),
    ("lstat statns lstatns", "stat"),
    ("statvfs df-h", "df"),
    ("mkdir-p", "mkdir -p"),
    ("rm-f", "rm -f"),
    ("rm-rf", "rm -rf"),
    ("cp-a", "cp -a"),
    ("cp-r", "cp -r"),
    ("ln-s", "ln -s"),
    ("ln-sf", "ln -sf"),
    ("truncate-size", "truncate"),
    ("getxattr getxattrs", "xattr"),
    ("removexattr", "rmxattr"),
    // mtools.
    ("mdir", "ls"),
    ("mcd", "cd"),
    ("mtype", "cat"),
    ("mcopy", "get` or `put"),
    ("mdel", "rm"),
    ("mdeltree", "rm -r"),
    ("mmd", "mkdir"),
    ("mrd", "rmdir"),
    ("mmove mren", "mv"),
    ("mdu", "du"),
    ("minfo", "info"),
    ("mformat", "mkfs fat"),
    ("mshowfat", "blocks"),
    ("mattrib", "iset"),
    ("mpartition", "parts"),
    ("mcat", "hex --disk"),
    ("mmount", "mount"),
];

/// Programs of the host that a file can be piped to.
const FILTERS: &str = "awk base64 cut sed file nl sha1sum sha224sum sha384sum sha512sum sort strings \
    tac tee tr uniq zcat";
/// Other programs of the host, which are no slips even if one of our names is near.
const PROGRAMS: &str = "cc chroot cpp curl date free gcc git ld ldd make mvn patch ps python rmt \
    rsync scp sh sleep ss ssh sudo top wget";
const CONTROL_WORDS: &str = "case do done elif else fi for function if then until while";
const SETTING_WORDS: &str = "declare export let local unset";

/// The error for `name`, which is none of the `known` commands, with a guess at what was meant.
pub fn no_such_command(name: &[u8], known: impl Iterator<Item = &'static str>) -> Error {
    let typed = String::from_utf8_lossy(&name[..name.len().min(LONGEST_COMPARED)]).to_lowercase();

    // Text pasted from a web page often has one.
    if let Some(space) = typed.chars().find(|c| !c.is_ascii() && c.is_whitespace()) {
        let code = u32::from(space);
        return error!(
            Invalid,
            "no such command; it has a special space (U+{code:04X}) where a plain one belongs"
        );
    }

    if let Some(why) = not_ours(&typed) {
        return error!(Invalid, "no such command; {why}");
    }
    match from_habit(&typed).or_else(|| nearest(&typed, known).map(str::to_owned)) {
        Some(suggestion) => error!(Invalid, "no such command; did you mean `{suggestion}`?"),
        None => error!(Invalid, "no such command; `help` lists them"),
    }
}

/// Whether `typed` is one of these names. guestfish takes `_` for `-`.
fn is_among(names: &str, typed: &str) -> bool {
    names.split(' ').any(|name| name == typed || name.replace('-', "_") == typed)
}

/// What to do instead, if this is the work of the host or of its shell.
fn not_ours(typed: &str) -> Option<String> {
    if is_among(PROGRAMS, typed) {
        Some(format!("`help` lists them, and `! {typed}` runs the host's"))
    } else if is_among(CONTROL_WORDS, typed) {
        Some("there are only `test`, && and || here; loops are for the host's shell".to_owned())
    } else if typed == "set" {
        Some("a script stops at a failure unless -k is given, and -D sets a value".to_owned())
    } else if is_among(SETTING_WORDS, typed) || typed.contains('=') {
        Some("start fsdive with -D NAME=VALUE, and write ${NAME}".to_owned())
    } else {
        None
    }
}

fn from_habit(typed: &str) -> Option<String> {
    if is_among(FILTERS, typed) {
        return Some(format!("cat PATH | {typed}"));
    }
    let (_, ours) = HABITS.iter().find(|(names, _)| is_among(names, typed))?;
    Some(ours.to_string())
}

/// The name that is fewest slips away, if it is near enough to have been meant.
pub fn nearest(typed: &str, known: impl Iterator<Item = &'static str>) -> Option<&'static str> {
    if typed.len() > LONGEST_COMPARED {
        return None;
    }
    let slips = |name: &str| strsim::damerau_levenshtein(typed, name);
    let is_near = |name: &&str| match typed.chars().count() {
        // Another first letter is more often another program, as `wget` and `pgrep` are.
        _ if name.chars().next() != typed.chars().next() && !has_letters_of(name, typed) => false,
        // One wrong letter makes a short word into another, so only a letter that is swapped,
        // missing or extra counts.
        ..=1 => false,
        2 => slips(name) <= 1 && has_letters_of(name, typed),
        3 => slips(name) <= 1 && (has_letters_of(name, typed) || has_letters_of(typed, name)),
        4..=7 => slips(name) <= 1,
        _ => slips(name) <= 2,
    };
    known.filter(is_near).min_by_key(|name| slips(name))
}

/// Whether `word` has each letter as often as `other` has.
fn has_letters_of(word: &str, other: &str) -> bool {
    other.chars().all(|letter| word.matches(letter).count() >= other.matches(letter).count())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::commands;

    #[test]
    fn only_a_slip_is_taken_for_one() {
        let guess = |typed| nearest(typed, commands::all().map(|command| command.name));
        for (slip, meant) in
            [("sl", "ls"), ("cta", "cat"), ("catt", "cat"), ("mkdri", "mkdir"), ("hmod", "chmod")]
        {
            assert_eq!(guess(slip), Some(meant));
        }
        for other in ["dd", "cc", "ss", "wget", "pgrep", "bind", "flock", "patch", "tput"] {
            assert_eq!(guess(other), None, "{other}");
        }
        let near_to_ours = no_such_command(b"free", ["ifree"].into_iter());
        assert!(near_to_ours.to_string().contains("`! free` runs the host's"));
    }

    #[test]
    fn each_habit_leads_from_a_command_that_we_lack_to_one_that_we_have() {
        let exists = |name: &&str| commands::find(name.as_bytes()).is_ok();
        let theirs = HABITS.iter().flat_map(|(names, _)| names.split(' '));
        let ours = HABITS.iter().filter_map(|(_, line)| line.split([' ', '`']).next());
        assert_eq!(theirs.filter(exists).collect::<Vec<_>>(), [""; 0]);
        assert_eq!(ours.filter(|name| !exists(name)).collect::<Vec<_>>(), [""; 0]);
    }
}
