//! `check`, and `check --repair`.

mod beside_fsck;
mod every_format;
mod ext;
mod ext_files;
mod ext_spares;
mod fat;
mod finding_damage;
