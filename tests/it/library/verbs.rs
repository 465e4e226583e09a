//! The verbs of `std::fs`, judged by e2fsprogs and by the host's own file system.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::time::{Duration, SystemTime};

use fastrand::Rng;
use fsdive::{ErrorKind, Image, Mode};

use super::{kind_of, open_to_write, with_disk};
use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::have;

#[test]
fn an_ext4_partition_that_others_made_is_read_and_changed() {
    let Some(here) = have("mke2fs debugfs sfdisk").then(Sandbox::new) else { return };
    here.make_tree();
    here.sh("truncate -s 40M disk; printf ',4M,c\\n,,L\\n' | sfdisk -q disk
        mke2fs -q -t ext4 -d tree -E offset=5242880 disk 35M; head -c 5M disk > before");

    let mut image =
        Image::options().mode(Mode::Write).partition("2").open(here.path("disk")).unwrap();
    assert_eq!(image.read("/holes").unwrap(), here.read("tree/holes"));
    assert_eq!(image.read_dir("/many").unwrap().count(), 300);
    assert_eq!(image.read_link("a/soft").unwrap(), b"../tiny");
    assert_eq!(image.canonicalize("a/b/../soft").unwrap(), b"/tiny");
    assert_eq!(image.metadata("a/soft").unwrap().nlink(), Some(2));

    let data = random_bytes(1, 3_000_000);
    image.create_dir_all("/new/deep").unwrap();
    image.write("/new/deep/data", &data).unwrap();
    image.rename("/many", "/new/many").unwrap();
    image.remove_dir_all("/a").unwrap();
    image.chown("/tiny", Some(70_000), None).unwrap();
    image.set_permissions("/tiny", 0o4711).unwrap();
    image.set_modified("/tiny", SystemTime::UNIX_EPOCH + Duration::from_secs(0x1234_5678)).unwrap();
    image.close().unwrap();

    here.sh("head -c 5M disk | cmp - before; tail -c +5242881 disk > part");
    here.is_clean("ext4", "part");
    here.sh("debugfs -R 'dump /new/deep/data data' part");
    assert!(here.read("data") == data);
    let tiny = here.sh("debugfs -R 'stat /tiny' part");
    for fact in ["04711", "User: 70000", "Links: 1", "mtime: 0x12345678"] {
        assert!(tiny.contains(fact), "{fact}: {tiny}");
    }
}

#[test]
fn random_calls_succeed_and_fail_as_those_of_std_fs_do() {
    let here = with_disk("ext4", "16M");
    here.sh("mkdir tree");
    let mut image = open_to_write(&here);
    let mut random = Rng::with_seed(1);
    let mut successes = 0;

    for step in 0..3000 {
        let mut path = || {
            let names: Vec<String> =
                (0..random.u8(1..=3)).map(|_| random.char('a'..='c').into()).collect();
            names.join("/")
        };
        let (a, b) = (path(), path());
        let (host_a, host_b) = (here.path("tree").join(&a), here.path("tree").join(&b));
        let text = step.to_string();

        let (call, ours, theirs) = match random.u8(..10) {
            0 => ("write", image.write(&a, &text), fs::write(&host_a, &text)),
            1 => ("create_dir", image.create_dir(&a), fs::create_dir(&host_a)),
            2 => ("create_dir_all", image.create_dir_all(&a), fs::create_dir_all(&host_a)),
            3 => ("remove_file", image.remove_file(&a), fs::remove_file(&host_a)),
            4 => ("remove_dir", image.remove_dir(&a), fs::remove_dir(&host_a)),
            5 => ("remove_dir_all", image.remove_dir_all(&a), fs::remove_dir_all(&host_a)),
            6 => ("rename", image.rename(&a, &b), fs::rename(&host_a, &host_b)),
            7 => ("hard_link", image.hard_link(&a, &b), fs::hard_link(&host_a, &host_b)),
            8 => ("symlink", image.symlink(&a, &b), symlink(&a, &host_b)),
            _ => ("read", image.read(&a).map(drop), fs::read(&host_a).map(drop)),
        };
        assert_eq!(ours.is_ok(), theirs.is_ok(), "{step}: {call} {a} {b}: {ours:?}, {theirs:?}");
        successes += u32::from(ours.is_ok());

        if let Ok(on_host) = fs::metadata(&host_a)
            && on_host.is_file()
        {
            assert_eq!(image.read(&a).unwrap(), fs::read(&host_a).unwrap());
            assert_eq!(image.metadata(&a).unwrap().nlink(), Some(on_host.nlink() as u32));
        }
    }
    assert!(successes > 500, "{successes}");

    image.close().unwrap();
    here.is_clean("ext4", "disk");
    here.exports("disk", "tree");
}

#[test]
fn an_error_has_the_kind_that_std_fs_would_give() {
    let here = with_disk("ext2", "1M");
    let mut image = open_to_write(&here);
    image.create_dir("/d").unwrap();
    image.write("/d/f", "text").unwrap();

    assert_eq!(kind_of(image.read("/missing")), ErrorKind::NotFound);
    assert_eq!(kind_of(image.read("/d")), ErrorKind::IsADirectory);
    assert_eq!(kind_of(image.read_dir("/d/f")), ErrorKind::NotADirectory);
    assert_eq!(kind_of(image.create_dir("/d")), ErrorKind::AlreadyExists);
    assert_eq!(kind_of(image.remove_dir("/d")), ErrorKind::DirectoryNotEmpty);
    assert_eq!(kind_of(image.write("/big", vec![1; 2 << 20])), ErrorKind::StorageFull);
    assert_eq!(kind_of(Image::open(here.path("missing"))), ErrorKind::NotFound);

    let mut reader = Image::open(here.path("disk")).unwrap();
    assert_eq!(kind_of(reader.write("/new", "")), ErrorKind::ReadOnlyFilesystem);
}

#[test]
fn a_path_is_only_bytes_and_never_a_pattern_or_an_inode() {
    let here = with_disk("ext2", "1M");
    let mut image = open_to_write(&here);
    let names: [&[u8]; 4] = [b"*", b"-r", b"<2>", b"\xff\n"];
    for name in names {
        image.write(name, name).unwrap();
    }
    image.remove_dir("lost+found").unwrap();

    let entries: Vec<_> = image.read_dir("/").unwrap().map(Result::unwrap).collect();
    assert_eq!(entries.iter().map(|entry| entry.name()).collect::<Vec<_>>(), names);
    for entry in entries {
        assert_eq!(image.read(entry.path()).unwrap(), entry.name());
    }
    assert!(image.write(b"a\0b", "").is_err());
}

#[test]
fn the_handouts_calls_build_a_file_that_debugfs_reads() {
    let Some(here) = have("debugfs").then(|| with_disk("ext2", "2M --block-size 1024")) else {
        return;
    };
    let mut image = open_to_write(&here);
    image.write("/f", "").unwrap();
    let inode = image.metadata("/f").unwrap().ino();

    let mut expected = vec![0; 301 * 1024];
    for block in [300, 0, 12] {
        let bytes = random_bytes(block, 1024);
        image.write_block_to_file(inode, block, &bytes).unwrap();
        expected[block as usize * 1024..][..1024].copy_from_slice(&bytes);
    }
    assert_eq!(image.fetch_block_from_file(inode, 13).unwrap(), [0; 1024]);
    assert_eq!(kind_of(image.fetch_block_from_file(inode, 301)), ErrorKind::InvalidInput);

    let spare = image.allocate_inode(None).unwrap();
    assert!(image.inode_in_use(spare).unwrap());
    image.free_inode(spare).unwrap();
    assert!(!image.inode_in_use(spare).unwrap());

    // The owner is the second field.
    let mut record = image.inode_bytes(inode).unwrap();
    record[2] = 42;
    image.write_inode(inode, &record).unwrap();
    assert_eq!(image.fetch_inode(inode).unwrap().uid(), Some(42));

    image.close().unwrap();
    here.is_clean("ext2", "disk");
    here.sh("debugfs -R 'dump /f f' disk");
    assert!(here.read("f") == expected);
}
