//! What shows why a byte is where it is.

mod crashes;
mod diagrams;
mod explain_and_trace;
mod homework;
mod lessons;
mod marks;
mod quiz;
mod students_bugs;
mod watching;
