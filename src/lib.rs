#[macro_use]
mod base;
mod disk;
mod volume;
mod fs;
mod session;
mod view;
mod commands;
