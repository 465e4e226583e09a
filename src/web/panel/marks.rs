//! What can be said of a name, a row or a cell besides what it is.

use serde::Serialize;

/// The page gives each a shape of its own, so that none is told by colour alone.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Mark {
    /// The last command read it, or wrote it.
    Read,
    Written,
    /// The latest change altered it.
    Changed,
    /// `check` objects to it.
    Fault,
    /// It has blocks of the selected file, or the block that is shown.
    File,
    Here,
}

/// Those of the marks that hold.
pub fn marks<const N: usize>(all: [(Mark, bool); N]) -> Vec<Mark> {
    all.into_iter().filter_map(|(mark, holds)| holds.then_some(mark)).collect()
}
