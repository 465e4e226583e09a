//! What every container format answers: where is this byte of the virtual disk kept?

use super::{Store, qcow2, raw, vdi, vhd, vmdk};
use crate::base::record::Record;
use crate::base::{Notes, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Raw,
    FixedVdi,
    DynamicVdi,
    SnapshotVdi,
    Qcow2,
    SparseVmdk,
    StreamVmdk,
    FixedVhd,
    DynamicVhd,
}

impl Kind {
    pub fn format(self) -> &'static str {
        match self {
            Kind::Raw => "raw",
            Kind::FixedVdi | Kind::DynamicVdi | Kind::SnapshotVdi => "vdi",
            Kind::Qcow2 => "qcow2",
            Kind::SparseVmdk | Kind::StreamVmdk => "vmdk",
            Kind::FixedVhd | Kind::DynamicVhd => "vhd",
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            Kind::Raw => "raw image",
            Kind::FixedVdi => "fixed VDI",
            Kind::DynamicVdi => "dynamic VDI",
            Kind::SnapshotVdi => "differencing VDI",
            Kind::Qcow2 => "qcow2",
            Kind::SparseVmdk => "sparse VMDK",
            Kind::StreamVmdk => "stream-optimised VMDK",
            Kind::FixedVhd => "fixed VHD",
            Kind::DynamicVhd => "dynamic VHD",
        }
    }
}

/// Where a byte is, and for how many bytes from there the answer holds.
pub struct Extent {
    pub place: Place,
    pub length: u64,
}

pub enum Place {
    /// At this offset of the host file.
    Stored(u64),
    Zeros,
    /// Never written here: the parent has it, or it is zeros.
    Parent,
    /// Inside a unit that is stored compressed.
    Packed(Packed),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Packed {
    pub offset: u64,
    /// At most this many bytes.
    pub length: u64,
    pub codec: Codec,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Codec {
    Deflate,
    Zlib,
    Zstd,
}

/// How an image names the one it is based on.
pub enum ParentLink {
    Uuid { own: [u8; 16], modification: [u8; 16] },
    File { name: Vec<u8>, is_raw: bool },
}

pub trait Container {
    fn kind(&self) -> Kind;

    /// Bytes in the virtual disk.
    fn size(&self) -> u64;

    /// Bytes in a block, cluster or grain: what is allocated or compressed at a time.
    fn unit(&self) -> u64;

    fn locate(&self, store: &Store, offset: u64, notes: &mut Notes) -> Result<Extent>;

    fn headers(&self, store: &Store) -> Result<Vec<Record>>;

    fn parent(&self) -> Option<ParentLink> {
        None
    }

    /// Makes sure that writing cannot harm the file, or says why it might.
    fn check_writable(&self, _store: &Store) -> Result<()> {
        Err(only_read(self.kind().description()))
    }

    /// Called once, as the first batch of writes begins.
    fn note_modified(&self, _store: &Store) -> Result<()> {
        Ok(())
    }

    /// Gives the unit that holds `offset` a place of its own, filled with `contents` or zeros.
    fn allocate(&self, _store: &Store, _offset: u64, _contents: Option<&[u8]>) -> Result<()> {
        Err(only_read(self.kind().description()))
    }
}

pub fn only_read(what: &str) -> crate::base::Error {
    error!(ReadOnly, "a {what} is read-only; use -s to change it in scratch mode, then `save`")
}

/// Recognises the container by its content. Whatever has no signature is raw.
pub fn open(store: &Store) -> Result<Box<dyn Container>> {
    let start = store.read_up_to(0, 512)?;
    Ok(if vdi::has_signature(&start) {
        Box::new(vdi::Vdi::open(&start)?)
    } else if start.starts_with(qcow2::MAGIC) {
        Box::new(qcow2::Qcow2::open(store)?)
    } else if vmdk::has_signature(&start) {
        Box::new(vmdk::Vmdk::open(store)?)
    } else if let Some(vhd) = vhd::Vhd::open(store)? {
        Box::new(vhd)
    } else {
        Box::new(raw::Raw(store.length()))
    })
}
