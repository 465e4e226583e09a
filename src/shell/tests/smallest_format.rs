//! A format that can only be read, `fs/toy.rs`, gets every reading command.

use std::fs;

use tempfile::TempDir;

use super::Rig;
use crate::fs::toy::{self, BLOCK_SIZE, INODE_SIZE, inode};
use crate::session::image::{Image, MountOptions};
use crate::volume::Mode;

/// Three blocks of numbered lines.
fn long_text() -> String {
    (0..150).map(|number| format!("line {number:03}\n")).collect()
}

fn toy_image() -> Vec<u8> {
    let long = long_text();
    // Each has its name and its parent, and a file has contents.
    let inodes = [
        ("", 0, None),
        ("hello", 0, Some("Hello\n")),
        ("old", 0, None),
        ("new", 0, None),
        ("list", 2, Some("one\ntwo\n")),
        ("list", 3, Some("one\nthree\n")),
        ("long", 3, Some(&*long)),
    ];

    let block = BLOCK_SIZE as usize;
    let mut image = toy::SIGNATURE.to_vec();
    image.resize(2 * block, 0);
    for (index, (name, parent, contents)) in inodes.into_iter().enumerate() {
        let start = image.len() / block;
        let record = &mut image[block + index * INODE_SIZE..][..INODE_SIZE];
        inode::NAME.set_bytes(record, name.as_bytes());
        inode::PARENT.set(record, parent);
        inode::IS_DIRECTORY.set(record, contents.is_none().into());
        inode::START.set(record, start as u64);
        inode::SIZE.set(record, contents.map_or(0, str::len) as u64);

        image.extend(contents.unwrap_or_default().bytes());
        image.resize(image.len().next_multiple_of(block), 0);
    }
    image
}

/// A session on the image, whose directory on the host is the folder.
fn mounted(image: &[u8]) -> (Rig, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("toy.img");
    fs::write(&path, image).unwrap();

    let mut rig = Rig::on_this_computer();
    rig.runner.cx.host_directory = Some(folder.path().into());
    let session = &mut rig.runner.cx.session;
    let options =
        MountOptions { format: Some(&toy::FORMAT), ..MountOptions::in_mode(Mode::Scratch) };
    session.mount(Image::open(&path, &options, &session.environment).unwrap());
    session.finish("").unwrap();
    (rig, folder)
}

#[test]
fn the_reading_commands_work() {
    let (mut rig, folder) = mounted(&toy_image());
    assert_eq!(rig.ok("ls"), "hello\nnew\nold\n");
    assert_eq!(rig.ok("cat /hello new/long"), format!("Hello\n{}", long_text()));
    assert_eq!(rig.ok("find / -name 'l*'"), "/new/list\n/new/long\n/old/list\n");
    assert_eq!(rig.ok("grep -rn three /"), "/new/list:2:three\n");
    assert_eq!(rig.ok("cd new; pwd; cat ../hello; cd ..; pwd"), "/new\nHello\n/\n");
    assert_eq!(rig.ok("open new/long; lseek 0 1341; read 0; close 0"), "0\n1341\nline 149\n");

    rig.ok("get -r / copy");
    let copied = |path| fs::read_to_string(folder.path().join(path)).unwrap();
    assert_eq!(copied("copy/new/long"), long_text());
    assert_eq!(copied("copy/old/list"), "one\ntwo\n");

    let difference = String::from_utf8(rig.run("diff old/list new/list").printed).unwrap();
    assert!(difference.ends_with(" one\n-two\n+three\n"), "{difference}");
    let difference = String::from_utf8(rig.run("diff -r old new").printed).unwrap();
    assert!(difference.contains("long") && difference.contains("list"), "{difference}");
}

#[test]
fn explain_leads_to_the_byte_in_the_image() {
    let image = toy_image();
    let (mut rig, _folder) = mounted(&image);

    // The file starts at block 5, after the signature, the table and three small files.
    let offset = 5 * 512 + 1000;
    assert_eq!(image[offset], long_text().as_bytes()[1000]);
    let told = rig.ok("explain /new/long 1000");
    assert!(told.contains("5 + (1 - 0)") && told.contains(&offset.to_string()), "{told}");
}

#[test]
fn a_command_that_needs_more_says_what_is_lacking() {
    let (mut rig, _folder) = mounted(&toy_image());
    for (line, lacking) in [
        ("rm hello", "change it"),
        ("echo x > hello", "change it"),
        ("check", "check it"),
        ("deleted", "find its deleted files"),
        ("super", "show its structures"),
    ] {
        rig.fails(line, &format!("fsdive can read toy, but cannot {lacking}"));
    }
    rig.fails("df", "toy keeps no count of its free space");
    assert_eq!(rig.ok("cat hello"), "Hello\n");
}

#[test]
fn a_file_that_reaches_past_the_image_is_an_error() {
    let (mut rig, _folder) = mounted(&toy_image()[..6 * 512]);
    let ran = rig.run("cat new/long");
    assert_eq!(ran.printed, long_text().as_bytes()[..512]);
    assert!(ran.error.is_some_and(|error| error.contains("ends after 6 blocks")));
}
