//! The `log` command. Installing a transaction only sets the header's count to 0, so the homes and
//! the copies of the last one can still be read.

use super::Xv6;
use super::faults::Fault;
use super::layout::*;
use crate::base::{BlockNo, Result, Role};
use crate::fs::common::views::LOG_COLUMNS;
use crate::fs::{Grid, Value};

impl Xv6 {
    /// A row for the header, and one for each block of the log that has a home.
    pub(super) fn log_table(&self) -> Result<Grid> {
        ensure!(self.geometry.log.count > 0, Fault::NoLog);
        let header = self.log_header()?;
        let count = logheader::COUNT.get(&header);

        let place = self.geometry.log.start.0.into();
        let mut rows =
            vec![vec![place, Value::Absent, "header".into(), format!("n = {count}").into()]];
        for index in 0..self.geometry.log_capacity() {
            let home = BlockNo(home_field(index).get(&header));
            if index >= count && home == BlockNo(0) {
                break;
            }
            let state = if !self.may_be_home(home) {
                "impossible"
            } else if index < count {
                "committed"
            } else if self.log_copy(index)? == self.volume.block(home, Role::Raw)? {
                "installed"
            } else {
                "superseded"
            };
            let place = self.copy_place(index).0.into();
            rows.push(vec![place, home.0.into(), self.area_of(home).into(), state.into()]);
        }
        Ok(Grid { columns: LOG_COLUMNS, rows })
    }

    /// What lives at this block, in words.
    fn area_of(&self, block: BlockNo) -> Option<String> {
        let geometry = &self.geometry;
        if geometry.inode_table.contains(block) {
            let first = (block - geometry.inode_table.start) * geometry.inodes_per_block();
            Some(format!("inodes {first}-{}", first + geometry.inodes_per_block() - 1))
        } else if geometry.bitmap.contains(block) {
            Some("bitmap".to_owned())
        } else if geometry.data.contains(block) {
            Some("data".to_owned())
        } else {
            (block == SUPERBLOCK).then(|| "superblock".to_owned())
        }
    }
}
