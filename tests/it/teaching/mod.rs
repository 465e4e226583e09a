//! What shows why a byte is where it is.

mod explain_and_trace;
mod lessons;
mod quiz;
