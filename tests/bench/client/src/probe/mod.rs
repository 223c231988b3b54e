//! What is timed. Every probe checks the bytes that it gets, and answers in seconds.

pub mod bulk;
pub mod echo;
pub mod get;
pub mod interrupt;
pub mod park;
