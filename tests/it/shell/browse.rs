//! `browse`, driven through a pseudo-terminal, and judged by what is on the screen.

pub mod terminal;

use rexpect::process::Signal;

use crate::support::sandbox::Sandbox;
use crate::support::tools::have;
use terminal::{BACKSPACE, END, Terminal};

/// Each sample, a file in it, and what the first field that points at a block is called.
const SAMPLES: [(&str, &str, &str); 10] = [
    ("ext2", "/big/double.txt", "i_block[0]"),
    ("ext4", "/hello.txt", "extent 0"),
    ("v6", "/usr/huge", "i_addr[0]"),
    ("ecs150", "/split.txt", "first_index"),
    ("ifile", "/101", "head"),
    ("minix", "/hello", "i_zone[0]"),
    ("xv6", "/README", "addrs[0]"),
    ("fat", "/hello.txt", "cluster "),
    ("exfat", "/hello.txt", "FirstCluster"),
    ("iso9660", "/hello.txt", "extent "),
];

#[test]
fn on_every_sample_a_name_leads_to_its_inode_its_block_and_back() {
    let here = Sandbox::new();
    for (sample, path, pointer) in SAMPLES {
        let arguments = format!("--sample {sample}");
        let inode = here.json(&arguments, &format!("inode {path}"));
        let block = &here.objects(&arguments, &format!("blocks {path}"))[0]["block"];
        let noun = match sample {
            "fat" | "exfat" => "entry",
            "iso9660" => "record",
            "ecs150" => "slot",
            _ => "inode",
        };
        let inode_name = format!("{noun} {}", inode["inode"]);

        let mut terminal = Terminal::browse(&here, &arguments, &format!("browse {path}"));
        terminal.expect(&format!("{inode_name}, in block {}", inode["inode_block"]));
        terminal.expect(&format!("of {path} "));
        terminal.expect("consistent");

        terminal.press("\t");
        terminal.move_to(pointer);
        terminal.expect(&format!("Enter goes to block {block}."));
        terminal.press("\r");
        terminal.expect(&format!("{path} › {inode_name} › block {block}"));
        terminal.press("\r");
        terminal.expect(&format!("› block {block} › {inode_name}"));

        terminal.press(&BACKSPACE.repeat(2));
        terminal.settle();
        terminal.expect(&format!("{path} › {inode_name}\n"));
        assert!(terminal.selected_row().contains(pointer), "{}", terminal.text());

        // From the inode to the entry that names it, and through that to the inode again.
        if sample != "ifile" {
            terminal.press(&format!("{END}\r"));
            terminal.expect(": directory ");
            terminal.expect(&format!("Enter goes to {inode_name}."));
        }
        assert_eq!(terminal.leave("q"), Some(0));
    }
}

#[test]
fn a_field_lights_its_bytes_and_says_what_it_means() {
    let here = Sandbox::new();
    let fields = here.objects("", "inode --fields /big/double.txt");
    let mut terminal = Terminal::browse(&here, "", "browse /big/double.txt");
    terminal.press("\t");
    for field in &fields[..5] {
        terminal.move_to(field["name"].as_str().unwrap());
        terminal.expect(field["meaning"].as_str().unwrap());
        terminal.wait_until("lit bytes", |terminal| terminal.lit_bytes() == field["hex"]);
    }
}

#[test]
fn the_disks_own_structures_can_be_reached() {
    let here = Sandbox::new();
    here.write("disk.vdi", include_bytes!("../../../sample-images/ext2.vdi"));
    let group = &here.objects("disk.vdi", "groups --fields")[0];
    let mut terminal = Terminal::browse(&here, "disk.vdi", "browse");

    terminal.press("s");
    terminal.expect("s_inodes_count");
    terminal.press("]j");
    terminal.move_to("bg_block_bitmap");
    terminal.press("\r");
    terminal.expect(&format!("block {}: block bitmap, group 0", group["value"]));
    terminal.expect("used");

    terminal.press("d\r");
    terminal.expect("dynamic VDI");
    terminal.press(&format!("{BACKSPACE}j\r"));
    terminal.expect("› structures › partitions");
    terminal.move_to("sectors");
    terminal.expect("length in sectors");

    terminal.press("?");
    terminal.expect("back along the trail");
    terminal.press("xg99999999\r");
    terminal.expect("99999999");
    terminal.press("g/docs/notes\r");
    terminal.expect("disk.vdi › /docs/notes › inode");
}

#[test]
fn changes_and_objections_are_marked() {
    let here = Sandbox::new();
    let mut terminal = Terminal::browse(&here, "", "chmod 600 /hello.txt; browse /hello.txt");
    terminal.expect("*   hello.txt");
    terminal.press("n");
    terminal.expect("Changed by `chmod 600 /hello.txt`.");
    terminal.expect("*80 81");
    terminal.settle();
    assert!(terminal.selected_row().starts_with("*  i_mode"), "{}", terminal.text());

    let mut terminal = Terminal::browse(&here, "", "iset /hello.txt links 5; browse");
    terminal.expect("! 1 error");
    terminal.expect("!   hello.txt");
    terminal.press("!\r");
    terminal.expect("its link count is 5");
    terminal.wait_until("the field", |terminal| terminal.selected_row().starts_with("!  i_links"));

    // A crash leaves an inode marked in the bitmap, and a group's counts out of date.
    let mut terminal = Terminal::browse(&here, "", "crash 2 mkdir /new; browse");
    terminal.expect("! 3 errors");
    terminal.press("!\r");
    terminal.expect("inode bitmap, group 0");
    terminal.expect("!→ inode 14 ");
    terminal.press(&format!("{BACKSPACE}j\r"));
    terminal.expect("bg_free_blocks_count = ");
}

#[test]
fn damage_is_a_message_in_place_and_names_are_escaped() {
    let here = Sandbox::new();
    let script = "mkfs ext2 disk 1M; mkdir d; touch d/lost-name \"\\x1b[31mred\\n\"";
    here.ok("", script);
    let block = here.objects("disk", "blocks d")[0]["block"].as_u64().unwrap();
    here.patch("disk", block * 1024 + 4, &[3, 0]);
    let before = here.read("disk");

    let mut terminal = Terminal::browse(&here, "disk", "browse d");
    terminal.expect("\\x1b[31mred");
    terminal.expect("(names missin");
    terminal.press("j");
    terminal.expect("corrupt: ");
    assert_eq!(terminal.leave("q"), Some(0));
    assert!(here.read("disk") == before);
}

#[test]
fn it_follows_the_window_and_the_wish_for_no_colour() {
    let here = Sandbox::new();
    let mut terminal = Terminal::browse(&here, "", "browse /hello.txt");
    assert!(terminal.has_colour());
    assert!(!terminal.text().contains("type and permissions"));
    terminal.resize(160, 48);
    terminal.expect("type and permissions");
    terminal.resize(30, 5);
    terminal.expect("too small");
    terminal.resize(80, 24);
    terminal.expect("i_mode");

    let mut command = here.command("");
    command.args(["-c", "browse /hello.txt"]).env("NO_COLOR", "1");
    let mut terminal = Terminal::start(command);
    terminal.expect("consistent");
    terminal.press("\tj");
    terminal.wait_until("lit bytes", |terminal| terminal.lit_bytes() == "a481");
    assert!(!terminal.has_colour());
}

#[test]
fn the_terminal_is_restored_however_it_ends() {
    let here = Sandbox::new();
    assert_eq!(Terminal::browse(&here, "", "browse").leave("\x03"), Some(0));
    for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP] {
        let mut terminal = Terminal::browse(&here, "", "browse");
        terminal.signal(signal);
        assert_eq!(terminal.leave(""), Some(130));
    }

    let mut terminal = Terminal::start(here.command(""));
    for _ in 0..2 {
        terminal.expect("]>");
        terminal.press("browse docs\r");
        terminal.expect("q leave");
        terminal.press("q");
    }
    terminal.expect("]>");
    terminal.press("cat hello.txt | wc -l\recho do''ne\r");
    terminal.expect("done");
}

#[test]
fn it_is_an_error_off_a_terminal() {
    let here = Sandbox::new();
    here.fails(1, "", "browse", "needs a terminal");
    here.fails(1, "", "browse /missing", "no such file");
    here.fails(1, "", "browse / --block 1", "not both");
}

#[test]
fn a_terabyte_and_a_long_directory_open() {
    if !have("mke2fs") {
        return;
    }
    let here = Sandbox::new();
    here.sh("mkdir -p tree/many; cd tree/many; seq 2000 | xargs touch; cd ../..
        truncate -s 1T disk; mke2fs -qt ext4 -T largefile4 -O ^has_journal,sparse_super2 -d tree disk");
    let mut terminal = Terminal::browse(&here, "disk", "browse /many");
    terminal.press("/1999\r");
    terminal.expect("/many/1999 › inode");
    terminal.press("g268435455\r");
    terminal.expect("block 268435455: free");
    terminal.expect("disk, 1 TiB");
}

#[test]
fn random_keys_on_damaged_images_cause_no_panic() {
    const KEYS: [&str; 28] = [
        "\r", "\r", "\r", "\r", "j", "j", "j", "j", "k", " ", "\t", BACKSPACE, END, "\x1b[H", "h",
        "[", "]", "n", "s", "d", "!", "*", "?x", "g1\r", "g<3>\r", "g40\r", "/e\r", "g/\r",
    ];
    let here = Sandbox::new();
    for (seed, sample) in
        (0..).zip(SAMPLES.map(|(sample, ..)| sample).into_iter().chain(["ntfs", "squashfs", "xfs"]))
    {
        let mut random = fastrand::Rng::with_seed(seed);
        let arguments = format!("--sample {sample}");

        // Damage the structures that are in use: those that a walk of every file reads.
        let mut script = String::new();
        let reads = here.objects(&arguments, "trace -v du /");
        let blocks: Vec<u64> = reads.iter().filter_map(|read| read["block"].as_u64()).collect();
        for _ in 0..25 {
            let block = blocks[random.usize(..blocks.len())];
            script += &format!("poke {block} {} {:02x}; ", random.usize(..400), random.u8(..));
        }

        let mut terminal =
            Terminal::browse(&here, &format!("{arguments} -k"), &(script + "browse"));
        for round in 0..4 {
            terminal.resize(random.u16(50..170), random.u16(14..50));
            let keys: String = (0..60).map(|_| KEYS[random.usize(..KEYS.len())]).collect();
            terminal.press(&keys);
            terminal.press(&format!("/round {round}"));
            terminal.expect(&format!("round {round}"));
            terminal.press("\r");
        }
        assert!(matches!(terminal.leave("q"), Some(0 | 1)), "{sample}");
    }
}
