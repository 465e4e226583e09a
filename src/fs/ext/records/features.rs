//! Feature flags, which are all that tells ext2, ext3 and ext4 apart.

use crate::base::Result;
use crate::base::record::flag_names;

errors! {
    enum Fault {
        Unsupported ExternalJournal => "is an external ext3 journal, not a file system";
        Unsupported Unknown { features: Features }
            => "the ext feature {} is not supported", features.names().join(", ");
    }
}

/// A bit in one of the superblock's three words of flags.
#[derive(Clone, Copy, Debug)]
pub enum Feature {
    Compatible(u64),
    Incompatible(u64),
    ReadOnly(u64),
}

impl Feature {
    pub fn named(name: &[u8]) -> Option<Feature> {
        let bit_in = |names: &[(u64, &str)]| {
            names.iter().find(|(_, known)| known.as_bytes() == name).map(|(bit, _)| *bit)
        };
        let compatible = bit_in(COMPATIBLE).map(Feature::Compatible);
        let incompatible = bit_in(INCOMPATIBLE).map(Feature::Incompatible);
        compatible.or(incompatible).or(bit_in(READ_ONLY).map(Feature::ReadOnly))
    }

    pub fn name(self) -> String {
        Features::default().with(&[self]).names().concat()
    }
}

pub const DIR_PREALLOC: Feature = Feature::Compatible(0x1);
pub const IMAGIC: Feature = Feature::Compatible(0x2);
pub const HAS_JOURNAL: Feature = Feature::Compatible(0x4);
pub const EXT_ATTR: Feature = Feature::Compatible(0x8);
pub const RESIZE_INODE: Feature = Feature::Compatible(0x10);
pub const DIR_INDEX: Feature = Feature::Compatible(0x20);
pub const SPARSE_SUPER2: Feature = Feature::Compatible(0x200);
pub const STABLE_INODES: Feature = Feature::Compatible(0x800);
pub const ORPHAN_FILE: Feature = Feature::Compatible(0x1000);
pub const FILETYPE: Feature = Feature::Incompatible(0x2);
pub const NEEDS_RECOVERY: Feature = Feature::Incompatible(0x4);
pub const JOURNAL_DEVICE: Feature = Feature::Incompatible(0x8);
pub const META_BG: Feature = Feature::Incompatible(0x10);
pub const EXTENTS: Feature = Feature::Incompatible(0x40);
pub const BIT_64: Feature = Feature::Incompatible(0x80);
pub const MMP: Feature = Feature::Incompatible(0x100);
pub const FLEX_BG: Feature = Feature::Incompatible(0x200);
pub const EA_INODE: Feature = Feature::Incompatible(0x400);
pub const CHECKSUM_SEED: Feature = Feature::Incompatible(0x2000);
pub const LARGE_DIR: Feature = Feature::Incompatible(0x4000);
pub const INLINE_DATA: Feature = Feature::Incompatible(0x8000);
pub const ENCRYPT: Feature = Feature::Incompatible(0x1_0000);
pub const CASEFOLD: Feature = Feature::Incompatible(0x2_0000);
pub const SPARSE_SUPER: Feature = Feature::ReadOnly(0x1);
pub const LARGE_FILE: Feature = Feature::ReadOnly(0x2);
pub const HUGE_FILE: Feature = Feature::ReadOnly(0x8);
pub const GROUP_CHECKSUM: Feature = Feature::ReadOnly(0x10);
pub const DIR_NLINK: Feature = Feature::ReadOnly(0x20);
pub const EXTRA_ISIZE: Feature = Feature::ReadOnly(0x40);
pub const QUOTA: Feature = Feature::ReadOnly(0x100);
pub const BIGALLOC: Feature = Feature::ReadOnly(0x200);
pub const METADATA_CHECKSUM: Feature = Feature::ReadOnly(0x400);
pub const NO_WRITING: Feature = Feature::ReadOnly(0x1000);
pub const SHARED_BLOCKS: Feature = Feature::ReadOnly(0x4000);
pub const ORPHANS_PRESENT: Feature = Feature::ReadOnly(0x1_0000);

pub const COMPATIBLE: &[(u64, &str)] = &[
    (0x1, "dir_prealloc"),
    (0x2, "imagic_inodes"),
    (0x4, "has_journal"),
    (0x8, "ext_attr"),
    (0x10, "resize_inode"),
    (0x20, "dir_index"),
    (0x200, "sparse_super2"),
    (0x400, "fast_commit"),
    (0x800, "stable_inodes"),
    (0x1000, "orphan_file"),
];
pub const INCOMPATIBLE: &[(u64, &str)] = &[
    (0x1, "compression"),
    (0x2, "filetype"),
    (0x4, "needs_recovery"),
    (0x8, "journal_dev"),
    (0x10, "meta_bg"),
    (0x40, "extent"),
    (0x80, "64bit"),
    (0x100, "mmp"),
    (0x200, "flex_bg"),
    (0x400, "ea_inode"),
    (0x1000, "dirdata"),
    (0x2000, "metadata_csum_seed"),
    (0x4000, "large_dir"),
    (0x8000, "inline_data"),
    (0x10000, "encrypt"),
    (0x20000, "casefold"),
];
pub const READ_ONLY: &[(u64, &str)] = &[
    (0x1, "sparse_super"),
    (0x2, "large_file"),
    (0x8, "huge_file"),
    (0x10, "uninit_bg"),
    (0x20, "dir_nlink"),
    (0x40, "extra_isize"),
    (0x100, "quota"),
    (0x200, "bigalloc"),
    (0x400, "metadata_csum"),
    (0x1000, "read-only"),
    (0x2000, "project"),
    (0x4000, "shared_blocks"),
    (0x8000, "verity"),
    (0x10000, "orphan_present"),
];

/// The named features that we cannot read: compression and dirdata.
const UNREADABLE: u64 = 0x1 | 0x1000;
/// What ext2 and ext3 may have, of the features that a writer must know.
const BEFORE_EXT4: [Feature; 5] = [FILETYPE, NEEDS_RECOVERY, META_BG, SPARSE_SUPER, LARGE_FILE];
/// The named features that we can read, and cannot keep valid.
const UNWRITABLE: [Feature; 3] = [BIGALLOC, SHARED_BLOCKS, NO_WRITING];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Features {
    pub compatible: u64,
    pub incompatible: u64,
    pub read_only: u64,
}

impl Features {
    pub fn with(mut self, features: &[Feature]) -> Features {
        for feature in features {
            match feature {
                Feature::Compatible(bit) => self.compatible |= bit,
                Feature::Incompatible(bit) => self.incompatible |= bit,
                Feature::ReadOnly(bit) => self.read_only |= bit,
            }
        }
        self
    }

    pub fn without(self, features: &[Feature]) -> Features {
        let gone = Features::default().with(features);
        Features {
            compatible: self.compatible & !gone.compatible,
            incompatible: self.incompatible & !gone.incompatible,
            read_only: self.read_only & !gone.read_only,
        }
    }

    #[inline]
    pub fn has(self, feature: Feature) -> bool {
        match feature {
            Feature::Compatible(bit) => self.compatible & bit != 0,
            Feature::Incompatible(bit) => self.incompatible & bit != 0,
            Feature::ReadOnly(bit) => self.read_only & bit != 0,
        }
    }

    pub fn names(self) -> Vec<String> {
        let mut names = flag_names(self.compatible, COMPATIBLE);
        names.extend(flag_names(self.incompatible, INCOMPATIBLE));
        names.extend(flag_names(self.read_only, READ_ONLY));
        names
    }

    /// Those that a writer must know, and ours does not.
    pub fn unwritable(self) -> Features {
        let named: u64 = READ_ONLY.iter().map(|(bit, _)| bit).sum();
        let refused = Features::default().with(&UNWRITABLE).read_only;
        Features { read_only: self.read_only & (!named | refused), ..Features::default() }
    }

    /// The compatible ones that we have no name for. A writer may ignore them, but a repair cannot
    /// tell their blocks from leaked ones.
    pub fn unknown_to_repair(self) -> Features {
        let named: u64 = COMPATIBLE.iter().map(|(bit, _)| bit).sum();
        Features { compatible: self.compatible & !named, ..Features::default() }
    }

    pub fn is_ext4(self) -> bool {
        let older = Features::default().with(&BEFORE_EXT4);
        self.incompatible & !older.incompatible != 0 || self.read_only & !older.read_only != 0
    }

    pub fn is_plain_ext2(self) -> bool {
        !self.is_ext4() && !self.has(HAS_JOURNAL)
    }

    pub fn generation(self) -> &'static str {
        if self.is_ext4() {
            "ext4"
        } else if self.has(HAS_JOURNAL) {
            "ext3"
        } else {
            "ext2"
        }
    }

    /// Fails if there is a feature that a reader must know, and we do not.
    pub fn check_readable(self) -> Result<()> {
        ensure!(!self.has(JOURNAL_DEVICE), Fault::ExternalJournal);

        let named: u64 = INCOMPATIBLE.iter().map(|(bit, _)| bit).sum();
        let incompatible = self.incompatible & (!named | UNREADABLE);
        let features = Features { incompatible, ..Features::default() };
        ensure!(incompatible == 0, Fault::Unknown { features });
        Ok(())
    }
}
