//! The text inside a VMDK that describes the disk to a virtual machine, one setting a line.

use super::layout::header;
use crate::base::clock::Clock;
use crate::base::{ByteOffset, KIB, Result, text};
use crate::disk::SECTOR;
use crate::disk::device::Device;

const MOST_SECTORS: u64 = 2 * KIB;

errors! {
    enum Fault {
        Unsupported Snapshot => "is a VMDK snapshot; join it with qemu-img convert";
        Unsupported Split => "is one part of a split VMDK; join them with qemu-img convert";
    }
}

pub struct Descriptor(String);

impl Descriptor {
    /// Reads the descriptor from where `header` says it is.
    pub fn read(file: &dyn Device, header: &[u8]) -> Result<Descriptor> {
        let start = ByteOffset(header::DESCRIPTOR.get(header).saturating_mul(SECTOR));
        let length = header::DESCRIPTOR_SIZE.get(header).min(MOST_SECTORS) * SECTOR;
        let bytes = file.read_up_to(start, length)?;
        Ok(Descriptor(String::from_utf8_lossy(text::until_nul(&bytes)).into_owned()))
    }

    /// A snapshot or one part of a split disk would show zeros where the others have data.
    pub fn check_stands_alone(&self) -> Result<()> {
        let lower_case = self.0.to_ascii_lowercase();
        let lines: Vec<&str> = lower_case.lines().map(str::trim).collect();

        let parent_id = lines.iter().find_map(|line| line.strip_prefix("parentcid"));
        let has_parent_id = parent_id.is_some_and(|id| !id.contains("ffffffff"));
        let has_parent_uuid = lines.iter().any(|line| names_parent_uuid(line));
        ensure!(!has_parent_id && !has_parent_uuid, Fault::Snapshot);

        let is_extent = |line: &&str| line.starts_with("rw ") || line.starts_with("rdonly ");
        ensure!(lines.into_iter().filter(is_extent).count() == 1, Fault::Split);
        Ok(())
    }

    /// The lines about the hardware, such as the adapter and the geometry. A copy keeps these, and
    /// gets UUIDs of its own in place of the original's.
    pub fn settings_for_copy(&self, clock: &Clock) -> String {
        let mut settings = String::new();
        for line in self.0.lines().map(str::trim) {
            let key = line.split('=').next().unwrap_or_default().trim();
            match key.to_ascii_lowercase().as_str() {
                "ddb.uuid.image" | "ddb.uuid.modification" => {
                    settings += &format!("{key}=\"{}\"\n", text::uuid(&clock.new_uuid()));
                }
                "ddb.uuid" | "ddb.longcontentid" => {}
                other if other.starts_with("ddb.") => settings += &format!("{line}\n"),
                _ => {}
            }
        }
        settings
    }
}

/// VirtualBox names the parent in a setting of its own, which is all zeros if there is none.
fn names_parent_uuid(line: &str) -> bool {
    let Some((key, value)) = line.split_once('=') else { return false };
    key.trim() == "ddb.uuid.parent" && value.contains(|c: char| c.is_ascii_hexdigit() && c != '0')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn snapshots_and_parts_are_refused() {
        let is_whole = |text: &str| Descriptor(text.to_owned()).check_stands_alone().is_ok();
        assert!(is_whole("parentCID=ffffffff\nRW 8 SPARSE \"a\"\nddb.uuid.parent=\"00-00\""));
        assert!(!is_whole("parentCID=12345678\nRW 8 SPARSE \"a\""));
        assert!(!is_whole("RW 8 SPARSE \"a\"\nddb.uuid.parent=\"00-0a\""));
        assert!(!is_whole("RW 8 SPARSE \"a\"\nRW 8 SPARSE \"b\""));
    }
}
