//! The searcher through its real program and sockets. One test program, because each costs a link.

mod archives;
mod cases;
mod command_line;
mod eval;
mod limits;
mod lookups;
mod options;
mod processors;
mod random_filters;
mod refusals;
mod shop;
mod standard_services;
mod stream;
