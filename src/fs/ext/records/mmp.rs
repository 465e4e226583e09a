//! The block of multiple-mount protection, which keeps two machines from mounting one disk.

pub use fields::*;

/// What the sequence number is set to by a clean unmount.
pub const UNMOUNTED: u64 = 0xff4d_4d50;

record! {
    mod fields {
        SEQUENCE @ 4 "mmp_seq" Le(4), Hex => "changes while it is mounted";
    }
}
