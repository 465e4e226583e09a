//! The formats besides ext, and what must hold for all.

mod all_alike;
mod corpus;
mod ecs150;
mod fat;
mod ifile;
mod minix;
mod v6;
mod xv6;
