//! Which features a new file system gets: its variety's usual ones, changed by `-o features=`.

use crate::base::{Result, text};
use crate::fs::ext::records::features::*;
use crate::fs::settings::When;
use crate::fs::{FormatOption, MakeOptions};

pub const FEATURES: FormatOption = FormatOption {
    key: "features",
    value_name: "LIST",
    choices: &[],
    is_number: false,
    help: "ext features to add, or with ^ to leave out",
    when: When::Making,
    has_flag: false,
    selects_format: false,
};

const OF_EXT2: [Feature; 5] = [EXT_ATTR, DIR_INDEX, FILETYPE, SPARSE_SUPER, LARGE_FILE];
const OF_EXT3: [Feature; 2] = [HAS_JOURNAL, RESIZE_INODE];
const OF_EXT4: [Feature; 7] =
    [EXTENTS, BIT_64, FLEX_BG, HUGE_FILE, DIR_NLINK, EXTRA_ISIZE, METADATA_CHECKSUM];
const ON_REQUEST: [Feature; 6] =
    [META_BG, EA_INODE, CHECKSUM_SEED, LARGE_DIR, INLINE_DATA, GROUP_CHECKSUM];

/// The first of each pair is useless without the second.
const NEEDS: [(Feature, Feature); 4] = [
    (BIT_64, EXTENTS),
    (CHECKSUM_SEED, METADATA_CHECKSUM),
    (INLINE_DATA, EXT_ATTR),
    (EA_INODE, EXT_ATTR),
];

errors! {
    enum Fault {
        Unsupported Unknown { name: Vec<u8> }
            => "{} is not a feature that fsdive can make; they are {}",
                text::quoted(name), makeable().names().join(", ");
        Invalid Needs { one: Feature, other: Feature }
            => "the feature {} needs {}; add that, or leave it out with ^{0}",
                one.name(), other.name();
    }
}

fn makeable() -> Features {
    Variety::Ext4.usual_features().with(&ON_REQUEST)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Variety {
    Ext2,
    Ext3,
    Ext4,
}

impl Variety {
    pub fn name(self) -> &'static str {
        match self {
            Variety::Ext2 => "ext2",
            Variety::Ext3 => "ext3",
            Variety::Ext4 => "ext4",
        }
    }

    fn usual_features(self) -> Features {
        match self {
            Variety::Ext2 => Features::default().with(&OF_EXT2),
            Variety::Ext3 => Variety::Ext2.usual_features().with(&OF_EXT3),
            Variety::Ext4 => Variety::Ext3.usual_features().with(&OF_EXT4),
        }
    }
}

/// What was asked for. The disk's size may yet rule out the journal and the resize inode.
#[derive(Clone, Copy)]
pub struct Choice {
    pub variety: Variety,
    pub features: Features,
}

impl Choice {
    pub fn of(options: &MakeOptions) -> Result<Choice> {
        let is_asked_for = |variety: &Variety| options.variety == Some(variety.name());
        let variety = [Variety::Ext3, Variety::Ext4].into_iter().find(is_asked_for);
        let variety = variety.unwrap_or(Variety::Ext2);

        let mut features = variety.usual_features();
        for word in options
            .settings
            .text(&FEATURES)
            .iter()
            .flat_map(|list| list.split(|byte| *byte == b','))
        {
            let name = word.strip_prefix(b"^").unwrap_or(word);
            // mke2fs takes both spellings.
            let name = if name == b"extents" { b"extent" } else { name };
            let feature = Feature::named(name).filter(|feature| makeable().has(*feature));
            let feature = feature.ok_or_else(|| Fault::Unknown { name: name.to_vec() })?;
            features = if word.starts_with(b"^") {
                features.without(&[feature])
            } else {
                features.with(&[feature])
            };
        }

        for (one, other) in NEEDS {
            ensure!(!features.has(one) || features.has(other), Fault::Needs { one, other });
        }
        // `metadata_csum` replaces the older group checksum.
        if features.has(METADATA_CHECKSUM) {
            features = features.without(&[GROUP_CHECKSUM]);
        }
        if features.has(META_BG) || !features.has(SPARSE_SUPER) {
            features = features.without(&[RESIZE_INODE]);
        }
        Ok(Choice { variety, features })
    }

    pub fn has(self, feature: Feature) -> bool {
        self.features.has(feature)
    }
}
