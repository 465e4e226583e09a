//! The names of users and groups. An inode holds only numbers, and their names are in the image's
//! own `/etc/passwd` and `/etc/group`, never the host's. Each line there is one account:
//!
//! ```text
//! alice:x:1000:100:Alice:/home/alice:/bin/sh      name, password, uid, gid, …
//! users:x:100:                                    name, password, gid, …
//! ```

use crate::base::{About, Error, MIB, Result, text};
use crate::fs::{Attributes, content};
use crate::session::{Files, Follow, ImagePath, check_regular};

/// The largest `/etc/passwd` or `/etc/group` that is read: room for some 200,000 accounts.
const LARGEST_LIST: u64 = 16 * MIB;

errors! {
    enum Fault {
        Invalid NoSuchName { name: Vec<u8>, list: &'static str }
            => "{} is not a number, nor a name in the image's {list}", text::quoted(name);
        Invalid NoLoginGroup { name: Vec<u8> }
            => "the image's /etc/passwd gives no group for {}", text::quoted(name);
        Limit LargeId => "a uid or gid is at most {}", u32::MAX;
        Limit LargeList => "is over the limit of {} for a list of names", text::size(LARGEST_LIST);
    }
}

/// Which of the two lists is meant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AccountKind {
    User,
    Group,
}

impl AccountKind {
    fn list(self) -> &'static str {
        match self {
            AccountKind::User => "/etc/passwd",
            AccountKind::Group => "/etc/group",
        }
    }
}

/// A user or a group.
pub struct Account {
    pub name: Vec<u8>,
    pub id: u32,
    /// The group that a user logs in with.
    login_group: Option<u32>,
}

impl Account {
    /// Parses one line. Like the C library, it skips comments and malformed lines.
    fn parse(line: &[u8]) -> Option<Account> {
        let number = |field: &[u8]| str::from_utf8(field).ok()?.parse().ok();

        let mut fields = line.trim_ascii().split(|byte| *byte == b':');
        let name = fields.next().filter(|name| !name.is_empty() && !name.starts_with(b"#"))?;
        let id = number(fields.nth(1)?)?;
        Some(Account { name: name.to_vec(), id, login_group: fields.next().and_then(number) })
    }
}

/// The image's users or its groups, in order. An image without the list has none.
pub fn accounts(files: &Files, kind: AccountKind) -> Result<Vec<Account>> {
    let path = ImagePath::plain(kind.list().as_bytes());
    let file = match files.resolve(&path, Follow::Yes) {
        Err(error) if matches!(error.cause(), Error::NotFound | Error::NotADirectory) => {
            return Ok(Vec::new());
        }
        found => found?,
    };
    check_regular(&file).about(&path)?;
    if file.size > LARGEST_LIST {
        return Err(Fault::LargeList).about(&path);
    }

    let lines = content::read(&*files.fs, &file, 0..file.size).about(&path)?;
    Ok(lines.split(|byte| *byte == b'\n').filter_map(Account::parse).collect())
}

/// The uid or gid that a number or a name stands for. `root` is 0 even where no list says so.
pub fn id_named(files: &Files, kind: AccountKind, word: &[u8]) -> Result<u32> {
    if let Ok(number) = text::parse_number(word) {
        return Ok(u32::try_from(number).map_err(|_| Fault::LargeId)?);
    }
    match accounts(files, kind)?.iter().find(|account| account.name == word) {
        Some(account) => Ok(account.id),
        None if word == b"root" => Ok(0),
        None => bail!(Fault::NoSuchName { name: word.to_vec(), list: kind.list() }),
    }
}

/// `USER`, `USER:GROUP` or `:GROUP`, as the attributes to set. `USER:` means with the group
/// that the user logs in with.
pub fn owner_named(files: &Files, word: &[u8]) -> Result<Attributes> {
    let mut owner = Attributes::default();
    let Some(colon) = word.iter().position(|byte| *byte == b':') else {
        owner.uid = Some(id_named(files, AccountKind::User, word)?);
        return Ok(owner);
    };

    let (user, group) = (&word[..colon], &word[colon + 1..]);
    if !user.is_empty() {
        owner.uid = Some(id_named(files, AccountKind::User, user)?);
    }
    if group.is_empty() && !user.is_empty() {
        owner.gid = Some(login_group(files, user)?);
    } else {
        owner.gid = Some(id_named(files, AccountKind::Group, group)?);
    }
    Ok(owner)
}

fn login_group(files: &Files, name: &[u8]) -> Result<u32> {
    let users = accounts(files, AccountKind::User)?;
    let group = users.iter().find(|user| user.name == name).and_then(|user| user.login_group);
    Ok(group.ok_or_else(|| Fault::NoLoginGroup { name: name.to_vec() })?)
}
