//! `map`: the disk as a grid that fits one screen, with a letter for each role.

use std::fmt::Write;

use serde_json::json;

use super::Output;
use super::paint::Paint;
use super::trace::paint_for;
use crate::base::numbers::overlap;
use crate::base::text::{self, counted};
use crate::base::{InodeNo, Result, Run};
use crate::volume::Role;

const COLUMNS: u64 = 64;
const MOST_ROWS: u64 = 12;
pub const MOST_MARKED: usize = 9;
const FREE: char = '.';

/// Each kind of block: a role that stands for it, its letters for much and little, and its name.
const KINDS: [(Role, char, char, &str); 13] = [
    (Role::Boot, 'B', 'b', "boot"),
    (Role::Superblock, 'S', 's', "superblock"),
    (Role::Descriptors, 'G', 'g', "group descriptors"),
    (Role::Reserved, 'R', 'r', "reserved"),
    (Role::BlockBitmap(None), 'M', 'm', "bitmaps"),
    (Role::InodeTable(None), 'I', 'i', "inode table"),
    (Role::Fat, 'F', 'f', "FAT"),
    (Role::FreeList, 'L', 'l', "free list"),
    (Role::Journal, 'J', 'j', "journal"),
    (Role::Directory(InodeNo(0)), 'D', 'd', "directories"),
    (Role::Indirect(InodeNo(0), 1), 'X', 'x', "block maps"),
    (Role::Attributes(InodeNo(0)), 'A', 'a', "attributes"),
    (Role::Data(InodeNo(0)), '#', '+', "file data"),
];

fn kind_of(role: Role) -> Option<usize> {
    let like = match role {
        Role::InodeBitmap(_) => Role::BlockBitmap(None),
        Role::ExtentNode(inode) => Role::Indirect(inode, 1),
        other => other,
    };
    KINDS.iter().position(|(kind, ..)| kind.name() == like.name())
}

#[derive(Clone, Copy, Default)]
struct Cell {
    blocks: [u64; KINDS.len()],
    /// The first of the marked files that has a block here.
    mark: Option<usize>,
}

/// Takes memory by the cell, however large the disk.
pub struct DiskMap {
    shown: Run,
    per_cell: u64,
    cells: Vec<Cell>,
    marked: Vec<(Vec<u8>, u64)>,
}

impl DiskMap {
    pub fn new(shown: Run) -> DiskMap {
        let per_cell = shown.count.div_ceil(COLUMNS * MOST_ROWS).max(1);
        // A round number, so that row labels are easy to reckon with.
        let per_cell = per_cell.next_multiple_of((per_cell.next_power_of_two() / 8).max(1));
        DiskMap {
            shown,
            per_cell,
            cells: vec![Cell::default(); shown.count.div_ceil(per_cell) as usize],
            marked: Vec::new(),
        }
    }

    fn each_cell(&mut self, run: Run, mut visit: impl FnMut(&mut Cell, u64)) {
        let (part, base) = (overlap(&run.range(), &self.shown.range()), self.shown.start.0);
        for index in ((part.start - base) / self.per_cell
            ..(part.end - base).div_ceil(self.per_cell))
            .filter(|_| !part.is_empty())
        {
            let start = base + index * self.per_cell;
            visit(
                &mut self.cells[index as usize],
                Run::from(overlap(&part, &(start..start + self.per_cell))).count,
            );
        }
    }

    pub fn add(&mut self, run: Run, role: Role) {
        if let Some(kind) = kind_of(role) {
            self.each_cell(run, |cell, blocks| cell.blocks[kind] += blocks);
        }
    }

    pub fn start_file(&mut self, path: &[u8]) {
        self.marked.push((path.to_vec(), 0));
    }

    /// Marks blocks of the file last started.
    pub fn mark(&mut self, run: Run) {
        let Some(index) = self.marked.len().checked_sub(1) else { return };
        self.marked[index].1 += run.count;
        self.each_cell(run, |cell, _| cell.mark = cell.mark.or(Some(index.min(MOST_MARKED - 1))));
    }

    fn glyph(&self, cell: &Cell) -> (char, Paint) {
        let used: u64 = cell.blocks.iter().sum();
        let commonest =
            (0..KINDS.len()).rev().max_by_key(|kind| cell.blocks[*kind]).map(|kind| KINDS[kind]);
        match (cell.mark, commonest) {
            (Some(index), _) => (char::from(b'1' + index as u8), Paint::Red),
            (None, Some((role, much, little, _))) if used > 0 => {
                (if 2 * used >= self.per_cell { much } else { little }, paint_for(role))
            }
            _ => (FREE, Paint::Faint),
        }
    }

    /// The letter, colour, name and number of blocks of each kind that is there.
    fn legend(&self) -> Vec<(char, Paint, String, u64)> {
        let total = |kind: usize| self.cells.iter().map(|cell| cell.blocks[kind]).sum::<u64>();
        let kinds = KINDS.iter().enumerate().map(|(kind, (role, letter, _, name))| {
            (*letter, paint_for(*role), name.to_string(), total(kind))
        });
        let mut legend: Vec<_> = kinds.filter(|(.., blocks)| *blocks > 0).collect();
        let used: u64 = legend.iter().map(|(.., blocks)| blocks).sum();
        legend.push((FREE, Paint::Faint, "free".into(), self.shown.count.saturating_sub(used)));
        legend
    }

    pub fn show(&self, out: &mut Output, block_size: u64) -> Result<()> {
        let rows = (self.shown.start.0..)
            .step_by((COLUMNS * self.per_cell) as usize)
            .zip(self.cells.chunks(COLUMNS as usize));
        let marks = self.marked.iter().enumerate().map(|(index, (path, blocks))| {
            (char::from(b'1' + index.min(MOST_MARKED - 1) as u8), text::escape(path), blocks)
        });
        if out.json {
            for (first, cells) in rows {
                let cells: String = cells.iter().map(|cell| self.glyph(cell).0).collect();
                out.object(&json!({ "first_block": first, "blocks_per_cell": self.per_cell, "cells": cells }))?;
            }
            self.legend().iter().try_for_each(|(letter, _, name, blocks)| {
                out.object(&json!({ "symbol": letter, "role": name, "blocks": blocks }))
            })?;
            return { marks }.try_for_each(|(letter, path, blocks)| {
                out.object(&json!({ "symbol": letter, "path": path, "blocks": blocks }))
            });
        }
        let (size, each) = (text::size(block_size), counted(self.per_cell, "block"));
        out.heading(format!("Blocks {} ({size} each); a cell is {each}", self.shown))?;
        let width = self.shown.end().to_string().len();
        for (first, cells) in rows {
            let mut line = format!("{:>width$} ", out.paint(Paint::Faint, first));
            for (letter, paint) in cells.iter().map(|cell| self.glyph(cell)) {
                let _ = write!(line, "{}", out.paint(paint, letter));
            }
            out.line(line)?;
        }
        for pair in self.legend().chunks(2) {
            let entries = pair.iter().map(|(letter, paint, name, blocks)| {
                format!("{} {blocks:>width$}", out.paint(*paint, format!("{letter} {name:<18}")))
            });
            writeln!(out, "  {}", entries.collect::<Vec<_>>().join("     "))?;
        }
        { marks }.try_for_each(|(letter, path, blocks)| {
            writeln!(
                out,
                "  {} {path}, {}",
                out.paint(Paint::Red, letter),
                counted(*blocks, "block")
            )
        })?;
        if self.per_cell > 1 {
            let rule =
                "A cell shows its commonest use, in a small letter or + if it is mostly free.";
            let zoom =
                format!("`map --from N --count {}` gives each block a cell.", COLUMNS * MOST_ROWS);
            out.line(out.paint(Paint::Faint, format!("{rule}\n{zoom}")))?;
        }
        Ok(())
    }
}
