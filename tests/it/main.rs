//! The tests that run the real program, and ask outside tools what they make of its work.

#![cfg(unix)]

mod check;
mod containers;
mod corpus;
mod damage;
mod ext2_reading;
mod ext2_writing;
mod ext4;
mod formats;
mod habits;
mod manual;
mod model;
mod mutation;
mod prompt;
mod safety;
mod sandbox;
mod scripts;
mod teaching;
mod tools;
