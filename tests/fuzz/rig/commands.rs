//! Turning a fuzzer's bytes into words and commands that fsdive will take.

const SIZES: [&str; 12] =
    ["0", "1", "59", "60", "61", "160", "1023", "1024", "4097", "13000", "100000", "5G"];
const PATHS: [&str; 12] =
    ["1", "2", "3", "5", "5/6", "5/8", "many", "many/7", "10", "11", "10/11", "5/6/É"];

/// One word in double quotes.
pub fn quoted(bytes: &[u8]) -> String {
    format!("\"{}\"", bytes.iter().map(|byte| format!("\\x{byte:02x}")).collect::<String>())
}

/// A line for each three bytes. None is a raw edit, so none may damage the disk.
pub fn from_bytes(bytes: &[u8]) -> String {
    let mut lines = Vec::new();
    for &[kind, first, second] in bytes.as_chunks().0 {
        let [a, b] = [first, second].map(|byte| PATHS[usize::from(byte) % PATHS.len()]);
        let size = SIZES[usize::from(second) % SIZES.len()];
        let text = "x".repeat(usize::from(second) * (1 + usize::from(kind >> 5)));
        let name = format!("{first}{}", &text[..text.len().min(250)]);

        lines.push(match kind % 17 {
            0 => format!("echo {text} >> {a}"),
            1 => format!("echo {text} > {a}"),
            2 => format!("truncate {a} {size}"),
            3 => format!("open {a}; lseek 0 {size}; write 0 y{text}; close 0"),
            4 => format!("open {a}; lseek 0 {}; write 0 y; close 0", u32::from(second) * 2048),
            5 => format!("cp -a {a} {b}"),
            6 => format!("mv {a} {b}"),
            7 => format!("ln {a} {b}"),
            8 => format!("ln -s z{text} {a}"),
            9 => format!("mkdir -p {a}"),
            10 => format!("rm -r {a}"),
            11 => format!("touch {a}/{name} {a}/{name}a {a}/{name}b"),
            12 => format!("rm {a}/{}*", second % 10),
            13 => format!("setxattr {a} user.{} v{text}", second % 3),
            14 => format!("rmxattr {a} user.{}; chown {second}:{first} {a}", second % 3),
            15 => format!("undelete {a}"),
            _ => "undo".to_owned(),
        });
    }
    lines.join("\n")
}
