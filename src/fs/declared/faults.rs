//! What can go wrong on a declared layout. Each message uses the description's own names.

use super::language::Number;
use crate::base::text::{counted, quoted};
use crate::base::{Advice, BlockNo, Error, FileBlock, InodeNo, Run};

errors! {
    /// Why a description and an image do not go together.
    pub enum Misfit {
        Invalid DoesNotFit { layout: &'static str, why: Error } => "does not fit the layout {layout}: {why}";
        Invalid OtherOrder { why: Error, order: &'static str } => "{why}; it would fit with byte_order = \"{order}\"";
        Invalid NotSo { condition: String, values: String } => "{condition} is not so{values}";
        Invalid OutOfRange { expression: String, value: Number, values: String, least: Number, most: Number }
            => "{expression} gives {value}{values}; it must be from {least} to {most}";
        Invalid NotPowerOfTwo { expression: String, value: u64, values: String }
            => "{expression} gives {value}{values}; it must be a power of two";
        Invalid Overlap { one: String, other: String } => "{one} overlaps {other}";
        Invalid PastEnd { what: String, end: u64, whole: &'static str }
            => "{what} runs past the end of {whole}, which has {end} bytes";
        Invalid TooSmall { what: String, needed: u64, room: u64 }
            => "{what} needs {needed} bytes, but has room for {room}";
        Invalid Unaligned { what: String, unit: u64 } => "{what} must start at a multiple of {unit} bytes";
        Invalid NoData => "it leaves no block for files";
        Invalid BadTarget
            => "`block` or `byte` in [map] must be a start plus p times a unit, and every data block \
                must have a pointer; the unit is a block, or a power of two bytes that is less";
        Invalid SpecialPointer { pointer: u64, block: BlockNo }
            => "the pointer {pointer} would lead to data block {block}, but has another meaning";
        Invalid LargeRecord { bytes: usize, block_size: u64 }
            => "a record of {bytes} bytes is larger than a block of {block_size}";
        Invalid Moved => "its blocks are no longer of the size, or in the place, that they were";
    }
}

errors! {
    pub enum Fault {
        Invalid NoSuchInode { noun: &'static str, inode: InodeNo, first: u64, last: u64 }
            => "there is no {noun} {inode}; they are {first} to {last}";
        Invalid NoSuchEntry { inode: InodeNo } => "there is no entry {inode}; no directory has a slot there";
        Invalid RootHasNoRecord { layout: &'static str } [Advice::See { command: "info", shows: "where it is" }]
            => "on {layout} the root directory has no record of its own";
        Unsupported NoSuperblock { layout: &'static str } [Advice::See { command: "info", shows: "its geometry" }]
            => "{layout} has no superblock";
        Invalid NotData { block: BlockNo, data: Run } => "block {block} is not for files; they have {}", data.label();
        Unsupported NoFreeRecord { layout: &'static str, what: &'static str }
            => "{layout} keeps no record of free {what}: one is free if nothing uses it";
        Unsupported SlotNeedsName { layout: &'static str } [Advice::Use { command: "touch" }]
            => "on {layout} an entry is taken by giving it a name";
        ReadOnly Truncated { present: u64, blocks: u64 }
            => "cannot write: the image has only {present} of its {blocks} blocks";

        Limit NotANumber { layout: &'static str, first: u64, last: u64 }
            => "{layout} has no names; a file is called by its inode number, {first} to {last}";
        Limit BadName { layout: &'static str, name: Vec<u8> }
            => "an entry of {layout} cannot hold the name {} and still be in use", quoted(name);
        Limit DoesNotFit { field: String, value: Number } => "the field {field} cannot hold {value}";
        Limit NoHardLinks { layout: &'static str } => "{layout} has no link counts, and so no hard links";
        Limit CannotMove => "the directory would have to move to grow, and its entries cannot";
        Invalid LengthLost { expression: String, found: u64, length: u64 }
            => "{expression} would give {found} for a directory of {length} bytes; it must follow from \
                the fields that `size` and `always` write";
        Full NoFreeInode { count: u64, noun: &'static str } => "all {} are in use", counted(*count, noun);
        Full DirectoryFull { layout: &'static str, slots: u64 }
            => "a directory on {layout} holds at most {}", counted(*slots, "entry");
        Full NoRow { count: u64 } => "the file needs {} in a row, and they are not free", counted(*count, "block");

        Corrupt MarkedFree { what: String, record: &'static str } [Advice::RunCheck]
            => "{what} is in use, but {record} calls it free, so nothing was written";
        Corrupt Shared { block: BlockNo } [Advice::RunCheck] => "block {block} is in use twice, so nothing was written";
        Corrupt NoBitmap { inode: InodeNo, needed: u64, found: u64 }
            => "the bitmap is file {inode}, which must have {needed} bytes, but has {found}";
        Corrupt TooShort => "its map is too short for its size";

        Corrupt Wild { pointer: String, value: Number, data: Run }
            => "{pointer} is {value}, which leads to none of the data {}", data.label();
        Corrupt LongExtent { pointer: String, run: Run, data: Run }
            => "{pointer} starts an extent of {}, which runs past the data {}", run.label(), data.label();
        Corrupt RunsIntoFree { table: &'static str, index: u64, block: BlockNo }
            => "its chain runs into {table}[{index}], which is free or reserved; it was never linked on, \
                or was freed too early";
        Corrupt Loops { table: &'static str, index: u64 } => "its chain loops back to {table}[{index}]";

        Unsupported NoRecipe { layout: &'static str }
            => "{layout} does not say what a new superblock holds; give it a [mkfs.superblock]";
        Limit OtherBlockSize { layout: &'static str, size: u64 } => "--block-size is always {size} on {layout}";
        Limit FewInodes { layout: &'static str, count: u64 } => "this {layout} would have only {count} inodes";
        Limit CannotMake { layout: &'static str, why: Error } => "cannot make {layout} of that size: {why}";
    }
}

messages! {
    pub enum Notice {
        Truncated { present: u64, blocks: u64 } => "the image is truncated: it has {present} of its {blocks} blocks";
        NoChain { file: String, size: u64 } [Advice::RunCheck]
            => "{file} has a size of {size} but no first block, so it is shown as empty";
        Smaller { layout: &'static str, bytes: u64 } => "{layout} can use only {bytes} bytes of that SIZE";
    }
}

messages! {
    /// What `check` can find.
    pub enum Flaw {
        ShortImage { present: u64, blocks: u64 } => "the image has only {present} of its {blocks} blocks";
        WrongField { field: String, found: Number, rule: String, right: Number }
            => "{field} is {found}, but should be {right}, by the rule {rule}";

        NoType { values: String } => "it is no kind of file that the layout has{values}";
        TooLarge { field: String, size: u64, capacity: u64 }
            => "its {field} is {size}, but its map can reach only {capacity} bytes";
        PartEntry { size: u64, stride: u64 } => "its length is {size}, which is not whole {stride}-byte entries";
        Lacks { size: u64, needed: u64, missing: FileBlock, why: String }
            => "its {size} bytes need {}, but it has no file block {missing}: {why}", counted(*needed, "block");
        Spare { size: u64, found: u64 }
            => "has {}, more than its {size} bytes need; a write did not raise the size, or shrinking the \
                file did not free them", counted(*found, "block");
        SpareBlock { size: u64, found: u64 } => "has {}, more than its {size} bytes need", counted(*found, "block");
        Stale { size: u64, pointer: String }
            => "its {size} bytes do not need {pointer}, which is still set; a write did not raise the size, or \
                shrinking the file did not clear it";
        NoNul { name: Vec<u8>, field: &'static str }
            => "its entry {} fills `{field}`, and so has no NUL to end it; if a name may do \
                that, make the field `text`", quoted(name);

        StrayDots
            => "directories hold `.` or `..`, which the description does not expect; say dots = \"both\" in \
                [directory], or \"ignored\"";
        Habit { field: String, found: Number, ours: Number, setting: String }
            => "its {field} is {found}, where fsdive would write {ours}; if that is the rule, say {setting}";

        InodeMarkedFree { record: &'static str }
            => "is in use, but free according to {record}; a new file could take it";
        LeakedInode { record: &'static str }
            => "is not free according to {record}, yet holds no file; it was allocated and never \
                filled in, or emptied and never freed";
        NamedTwice { names: u32 }
            => "has {names} names, but this layout has no link count, so removing one frees it under \
                the other; was it handed out twice?";
        DirectoryLinks { field: String, stored: u32, right: Number, rule: String }
            => "its {field} is {stored}, but should be {right}: {rule}";
    }
}
