//! A program's capabilities: the privileges that Linux gives it when it is run. They are kept in an
//! extended attribute, and written as libcap writes them:
//!
//! ```text
//! cap_net_raw,cap_chown=ep cap_kill+i      clauses of names, an operator and flags
//! ```
//!
//! The flags are three sets: *e*ffective, *i*nheritable and *p*ermitted.

use std::fmt;

use super::{Result, text};

/// The attribute's name.
pub const ATTRIBUTE: &[u8] = b"security.capability";

/// In the order of their bits, without their `cap_`.
const NAMES: &str = "chown dac_override dac_read_search fowner fsetid kill setgid setuid setpcap \
    linux_immutable net_bind_service net_broadcast net_admin net_raw ipc_lock ipc_owner sys_module \
    sys_rawio sys_chroot sys_ptrace sys_pacct sys_admin sys_boot sys_nice sys_resource sys_time \
    sys_tty_config mknod lease audit_write audit_control setfcap mac_override mac_admin syslog \
    wake_alarm block_suspend audit_read perfmon bpf checkpoint_restore";
const NAMED: usize = 41;

/// A set of flags has a bit for each.
type Flags = u8;
const EFFECTIVE: Flags = 1;
const PERMITTED: Flags = 2;
const INHERITABLE: Flags = 4;
const LETTERS: [(char, Flags); 3] = [('e', EFFECTIVE), ('i', INHERITABLE), ('p', PERMITTED)];

errors! {
    enum Fault {
        Invalid NoSuchName { name: String }
            => "{} is not a capability, such as cap_net_raw", text::quoted(name.as_bytes());
        Invalid NotAClause { clause: String }
            => "{} needs =, + or - and then some of e, i and p, as in cap_net_raw=ep",
                text::quoted(clause.as_bytes());
        Invalid PartlyEffective => "a file has one effective flag, so give e to all or to none";
        Invalid NotStored
            => "Linux would refuse to run the file: the value must be the 20 or 24 bytes that \
                `setcap` stores, each written as \\xNN in double quotes";
    }
}

pub struct Capabilities {
    flags: [Flags; 64],
    /// If they hold only in a container: the uid of its root.
    pub root: Option<u32>,
}

impl Capabilities {
    pub fn from_text(text: &str) -> Result<Capabilities> {
        let mut all = Capabilities { flags: [0; 64], root: None };
        for clause in text.split_whitespace() {
            all.apply(clause)?;
        }

        let has_effective = all.flags.iter().any(|flags| flags & EFFECTIVE != 0);
        let lacks_it = |flags: &Flags| *flags != 0 && flags & EFFECTIVE == 0;
        ensure!(!has_effective || !all.flags.iter().any(lacks_it), Fault::PartlyEffective);
        Ok(all)
    }

    fn apply(&mut self, clause: &str) -> Result<()> {
        const OPERATORS: [char; 3] = ['=', '+', '-'];
        let wrong = || Fault::NotAClause { clause: clause.to_owned() };
        let (names, mut rest) = clause.split_at(clause.find(OPERATORS).ok_or_else(wrong)?);
        ensure!(!names.is_empty() || rest.starts_with('='), wrong());
        let bits = bits_named(names)?;

        while let Some((operator, after)) = rest.split_at_checked(1) {
            let letters;
            (letters, rest) = after.split_at(after.find(OPERATORS).unwrap_or(after.len()));
            ensure!(!letters.is_empty() || operator == "=", wrong());
            let mut chosen = 0;
            for letter in letters.chars() {
                chosen |= LETTERS.iter().find(|(known, _)| *known == letter).ok_or_else(wrong)?.1;
            }

            for bit in &bits {
                let flags = &mut self.flags[*bit];
                *flags = match operator {
                    "=" => chosen,
                    "+" => *flags | chosen,
                    _ => *flags & !chosen,
                };
            }
        }
        Ok(())
    }

    /// Reads the attribute. It has a word with the version and the effective flag, then the
    /// permitted and inheritable bits 0 to 31, the same for 32 to 63, and in version 3 the root.
    pub fn from_stored(value: &[u8]) -> Result<Capabilities> {
        let is_valid =
            matches!((value, value.len()), ([0 | 1, 0, 0, 2, ..], 20) | ([0 | 1, 0, 0, 3, ..], 24));
        ensure!(is_valid, Fault::NotStored);
        let words: Vec<u32> = value.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect();

        let flags = std::array::from_fn(|bit| {
            let has = |word: usize| Flags::from(words[word + bit / 32 * 2] >> (bit % 32) & 1 == 1);
            let flags = (has(1) * PERMITTED) | (has(2) * INHERITABLE);
            if flags == 0 { 0 } else { flags | value[0] }
        });
        Ok(Capabilities { flags, root: words.get(5).copied() })
    }

    pub fn stored(&self) -> Vec<u8> {
        let version = if self.root.is_some() { 3 } else { 2 };
        let mut words = [version << 24, 0, 0, 0, 0];
        for (bit, flags) in self.flags.iter().enumerate() {
            words[0] |= u32::from(flags & EFFECTIVE);
            words[1 + bit / 32 * 2] |= u32::from(flags & PERMITTED != 0) << (bit % 32);
            words[2 + bit / 32 * 2] |= u32::from(flags & INHERITABLE != 0) << (bit % 32);
        }
        words.into_iter().chain(self.root).flat_map(u32::to_le_bytes).collect()
    }
}

/// The bits in a list such as `cap_kill,12`. No names at all stands for all that have one.
fn bits_named(names: &str) -> Result<Vec<usize>> {
    let mut bits = Vec::new();
    for name in names.to_ascii_lowercase().split(',') {
        let by_name =
            || NAMES.split(' ').position(|known| name.strip_prefix("cap_") == Some(known));
        if names.is_empty() || name == "all" {
            bits.extend(0..NAMED);
        } else {
            let bit = name.parse().ok().filter(|bit| *bit < 64).or_else(by_name);
            bits.push(bit.ok_or(Fault::NoSuchName { name: name.to_owned() })?);
        }
    }
    Ok(bits)
}

/// An operator and its letters, or nothing if there are none.
fn change(operator: char, flags: Flags) -> String {
    let letters = LETTERS.iter().filter(|(_, flag)| flags & flag != 0).map(|(letter, _)| *letter);
    (flags != 0).then_some(operator).into_iter().chain(letters).collect()
}

/// First the flags that most capabilities have, and then a clause for each way of differing.
impl fmt::Display for Capabilities {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let count = |wanted: &Flags| self.flags[..NAMED].iter().filter(|it| *it == wanted).count();
        let usual = (0..8).rev().max_by_key(count).unwrap_or(0);
        let mut clauses = Vec::from_iter((usual != 0).then(|| change('=', usual)));

        for (bits, usual) in [(0..NAMED, usual), (NAMED..64, 0)] {
            if clauses.is_empty() && bits.start == NAMED {
                clauses.push("=".to_owned());
            }
            for flags in (0..8).rev().filter(|flags| *flags != usual) {
                let name = |bit| {
                    NAMES.split(' ').nth(bit).map_or(bit.to_string(), |it| format!("cap_{it}"))
                };
                let names: Vec<_> =
                    bits.clone().filter(|bit| self.flags[*bit] == flags).map(name).collect();
                if !names.is_empty() {
                    let gained = change(if clauses.is_empty() { '=' } else { '+' }, flags & !usual);
                    clauses.push(names.join(",") + &gained + &change('-', usual & !flags));
                }
            }
        }
        f.write_str(&clauses.join(" "))
    }
}
