//! No accident, signal, other program or bad image may cost the user anything.

mod atomic_scripts;
mod concurrent_sessions;
mod damaged_images;
mod failed_commands;
mod modes_and_undo;
mod mutated_input;
mod nothing_cut_short;
mod other_programs;
mod signals_and_kills;
