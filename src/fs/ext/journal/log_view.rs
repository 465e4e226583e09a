//! The `log` command: the transactions that are waiting for a replay, or else the newest one, which
//! stays in the ring until others overwrite it.

use rangemap::{RangeMap, RangeSet};

use super::records::*;
use super::scan::Logged;
use super::{Journal, Journaling};
use crate::base::{BlockNo, Result, Role, Run};
use crate::fs::common::views::LOG_COLUMNS;
use crate::fs::{Grid, Inspect, Scan, Value, holdings};

/// One block of a transaction.
enum Item {
    /// A block of the journal's own, at this position and of this type.
    Header(u64, u64),
    Copy(BlockNo, Logged),
}

/// A transaction, as far as it was written.
struct Listed {
    sequence: u32,
    items: Vec<Item>,
    has_commit: bool,
}

impl Journal<'_> {
    /// The transactions that `log` shows.
    fn listed(&self) -> Result<Vec<Listed>> {
        let ring = self.ring();
        let mut sequence = start::SEQUENCE.get_u32(&self.start);
        let mut head = start::HEAD.get(&self.start);
        if self.is_empty() {
            let Some(newest) = self.newest_start(sequence)? else { return Ok(Vec::new()) };
            (head, sequence) = (newest, header::SEQUENCE.get_u32(&self.read(newest)?));
        }

        // Once round at most, whatever the blocks say.
        let mut positions = (head..ring.end).chain(ring.start..head);
        let mut all = Vec::new();
        loop {
            let transaction = self.list_one(sequence, &mut positions)?;
            let is_last = !transaction.has_commit || self.is_empty();
            all.push(transaction);
            if is_last {
                return Ok(all);
            }
            sequence = sequence.wrapping_add(1);
        }
    }

    fn list_one(&self, sequence: u32, positions: &mut dyn Iterator<Item = u64>) -> Result<Listed> {
        let mut listed = Listed { sequence, items: Vec::new(), has_commit: false };
        while !listed.has_commit
            && let Some(position) = positions.next()
        {
            let block = self.read(position)?;
            let kind = header::TYPE.get(&block);
            let belongs = header::SIGNATURE.get(&block) == MAGIC
                && header::SEQUENCE.get_u32(&block) == sequence
                && matches!(kind, DESCRIPTOR | REVOKE | COMMIT);
            if !belongs {
                break;
            }

            listed.items.push(Item::Header(position, kind));
            listed.has_commit = kind == COMMIT;
            if kind == DESCRIPTOR {
                let (body, _) = self.body_of(&block);
                for (tag, position) in tags_in(body, self.features).into_iter().zip(&mut *positions)
                {
                    let (home, copy) = self.parse_tag(&body[tag], position, sequence);
                    listed.items.push(Item::Copy(home, copy));
                }
            }
        }
        Ok(listed)
    }

    /// What has become of a copy in a transaction that has its commit block.
    fn state_of(&self, home: BlockNo, copy: &Logged) -> Result<&'static str> {
        let Some(bytes) = self.contents(copy)? else { return Ok("fails its checksum") };
        Ok(if home.0 >= self.volume.blocks_present() {
            "impossible"
        } else if !self.is_empty() {
            "committed"
        } else if *bytes == *self.volume.block(home, Role::Raw)? {
            "installed"
        } else {
            "superseded"
        })
    }
}

impl Journaling<'_> {
    /// A row for the journal's superblock, and one for each block of the transactions.
    pub(in crate::fs::ext) fn log_table(&self) -> Result<Grid> {
        let journal = self.needed_journal()?;
        journal.check_fields()?;
        let listed = journal.listed()?;
        let roles = self.roles_of_homes(&listed)?;

        let mut rows = Vec::new();
        let mut add = |position, home: Value, holds: String, state: String| -> Result<()> {
            rows.push(vec![journal.block_at(position)?.0.into(), home, holds.into(), state.into()]);
            Ok(())
        };
        let state = match start::HEAD.get(&journal.start) {
            0 => "empty".to_owned(),
            head => format!("replay from block {}", journal.block_at(head)?),
        };
        add(0, Value::Absent, "journal superblock".into(), state)?;

        for Listed { sequence, items, has_commit } in listed {
            for item in items {
                match item {
                    Item::Header(position, kind) => {
                        let state = format!("transaction {sequence}");
                        add(position, Value::Absent, header_name(kind).into(), state)?;
                    }
                    Item::Copy(home, copy) => {
                        let holds =
                            roles.get(&home.0).map_or("no file's block".into(), Role::to_string);
                        let state = if has_commit {
                            journal.state_of(home, &copy)?
                        } else {
                            "not committed"
                        };
                        add(copy.position, home.0.into(), holds, state.into())?;
                    }
                }
            }
        }
        Ok(Grid { columns: LOG_COLUMNS, rows })
    }

    /// What the copies' own places are for, as the disk is now.
    fn roles_of_homes(&self, listed: &[Listed]) -> Result<RangeMap<u64, Role>> {
        let layout = self.fs.layout()?.into_iter().filter(|(run, _)| run.count > 0);
        let mut roles: RangeMap<_, _> = layout.map(|(run, role)| (run.range(), role)).collect();

        let mut unknown = RangeSet::new();
        for item in listed.iter().flat_map(|transaction| &transaction.items) {
            if let Item::Copy(home, _) = item
                && home.0 < self.fs.geometry.blocks
                && !roles.contains_key(&home.0)
            {
                unknown.insert(Run::from(*home).range());
            }
        }
        if !unknown.is_empty() {
            self.fs.each_inode(Scan::Trusting, &mut |_, inode| {
                let Ok(inode) = inode else { return Ok(()) };
                holdings::file_blocks(self.fs, &inode, &mut |run, role| {
                    if run.count > 0 && unknown.overlaps(&run.range()) {
                        roles.insert(run.range(), role);
                    }
                })
            })?;
        }
        Ok(roles)
    }

    /// The blocks of that table that are not copies.
    pub(in crate::fs::ext) fn log_records(&self) -> Result<Vec<BlockNo>> {
        let journal = self.needed_journal()?;
        let mut blocks = vec![journal.block_at(0)?];
        for item in journal.listed()?.into_iter().flat_map(|listed| listed.items) {
            if let Item::Header(position, _) = item {
                blocks.push(journal.block_at(position)?);
            }
        }
        Ok(blocks)
    }
}

fn header_name(kind: u64) -> &'static str {
    match kind {
        DESCRIPTOR => "descriptor",
        REVOKE => "revoke block",
        _ => "commit block",
    }
}
