//! The ways to settle which boot sector is right, and which table.

use crate::base::{BlockNo, Result, Role, Run, if_sound};
use crate::fs::fat::Fat;
use crate::fs::fat::boot as boot_sector;
use crate::fs::fat::evidence::Spares;
use crate::fs::fat::faults::Flaw;
use crate::fs::fat::geometry::Source;
use crate::fs::fat::guess::Guess;
use crate::fs::{Choice, Code, Dispute, Patch};
use crate::volume::Volume;

messages! {
    enum Done {
        FromBackup => "copied the backup over it, since that explains the files best";
        ToBackup => "copied the real one over it, since that explains the files best";
        Set { field: &'static str, value: u64 } => "set {field} to {value}";
        FromFirst => "copied FAT 1 over it, since no other copy explains more";
        FromSpare => "took each sector that differs from the copy that explains the files best";
    }
}

fn copy_block(volume: &Volume, from: BlockNo, to: BlockNo, role: Role) -> Result<()> {
    let bytes = volume.block(from, role)?;
    if volume.block(to, role)? != bytes {
        volume.modify(to, role, |old| old.copy_from_slice(&bytes))?;
    }
    Ok(())
}

fn choice_of(guess: Guess) -> Choice {
    let Guess { field, value, .. } = guess;
    let set = move |volume: &Volume| {
        volume.modify(BlockNo(0), Role::Boot, |bytes| field.set(bytes, value))
    };
    Choice::new(
        Code::Superblock,
        guess.flaw(),
        Done::Set { field: field.name, value },
        Box::new(set),
    )
}

impl Fat {
    pub(super) fn boot_sector_dispute(&self) -> Result<Dispute> {
        let primary = if_sound(boot_sector::geometry_in(&self.volume, BlockNo(0)))?;
        let Some((block, backup)) = boot_sector::backup_in(&self.volume, primary.as_ref()) else {
            let choices = self.better_fields()?.into_iter().map(choice_of).collect();
            return Ok(Dispute {
                may_stand: primary.is_some() || self.source == Source::MediaByte,
                choices,
            });
        };
        if primary == Some(backup) {
            return Ok(Dispute::default());
        }

        let copy = |from, to| -> Patch {
            Box::new(move |volume| copy_block(volume, from, to, Role::Boot))
        };
        let restore = copy(block, BlockNo(0));
        let mut choices =
            vec![Choice::new(Code::Superblock, Flaw::BootSector, Done::FromBackup, restore)];
        if primary.is_some() {
            let flaw = Flaw::BackupDiffers { block };
            let keep = Choice::new(Code::Backup, flaw, Done::ToBackup, copy(BlockNo(0), block));
            // Where both explain the files equally well, a field that leads to nothing decides.
            let is_likelier = self.source == Source::BootSector
                && self.fsinfo()?.is_some()
                && self.geometry.backup == Some(block);
            choices.insert(usize::from(!is_likelier), keep);
        }
        Ok(Dispute { may_stand: false, choices })
    }

    /// The best mixture of the tables, and each table whole.
    pub(super) fn table_dispute(&self) -> Result<Dispute> {
        let disputed = self.disputed_sectors()?;
        let Some(last) = disputed.last() else { return Ok(Dispute::default()) };
        let mut flaw = None;
        for copy in self.geometry.mirrors() {
            flaw = flaw.or(if_sound(self.staleness_of(copy))?.flatten());
        }
        let Some(flaw) = flaw else { return Ok(Dispute::default()) };

        let mut mixtures = vec![self.best_mixture(&disputed)?.0, Spares::new()];
        for copy in self.geometry.mirrors() {
            mixtures.push(Spares::from_iter([(disputed[0]..last + 1, copy)]));
        }
        let mut choices = Vec::new();
        for (index, spares) in mixtures.iter().enumerate() {
            if !mixtures[..index].contains(spares) {
                let done = if spares.is_empty() { Done::FromFirst } else { Done::FromSpare };
                choices.push(Choice::new(
                    Code::Fat,
                    flaw.clone(),
                    done,
                    self.patch_for(&disputed, spares),
                ));
            }
        }
        Ok(Dispute { may_stand: false, choices })
    }

    /// Gives every table the disputed sectors of this mixture.
    fn patch_for(&self, disputed: &[u64], spares: &Spares) -> Patch {
        let tables: Vec<Run> =
            (0..self.geometry.fats).map(|copy| self.geometry.fat(copy)).collect();
        let (disputed, spares) = (disputed.to_vec(), spares.clone());
        Box::new(move |volume| {
            for sector in &disputed {
                let from = tables[spares.get(sector).map_or(0, |copy| *copy as usize)];
                for to in &tables {
                    copy_block(volume, from.start + *sector, to.start + *sector, Role::Fat)?;
                }
            }
            Ok(())
        })
    }
}
