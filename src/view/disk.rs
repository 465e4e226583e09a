//! The disk as a whole: `info`, `df`, `parts` and `container`.
