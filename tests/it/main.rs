//! The tests that run the real program, and ask outside tools what they make of its work.

#![cfg(unix)]

mod android;
mod architecture;
mod archives;
mod attributes;
mod check;
mod comparing;
mod compressed;
mod containers;
mod corpus;
mod crowd;
mod damage;
mod disks;
mod editing;
mod ext2_reading;
mod ext2_writing;
mod ext4;
mod ext4_writing;
mod ext_check;
mod ext_mkfs;
mod ext_rules;
mod failing;
mod fat;
mod formats;
mod gnu_options;
mod habits;
mod interruptions;
mod lvm;
mod manual;
mod many_images;
mod minix;
mod model;
mod mutation;
mod other_programs;
mod prompt;
mod random_scripts;
mod recovery;
mod repair;
<<<<<<< HEAD
mod repair_ext;
mod repair_ext_files;
=======
mod repair_ext_files;
mod repair_ext;
>>>>>>> extfiles
mod safety;
mod sandbox;
mod scripts;
mod teaching;
mod text;
mod tools;
mod vhdx;
mod vmware;
mod whole_results;
mod xv6;
