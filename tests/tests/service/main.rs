//! The searcher through its real program and sockets. One test program, because each costs a link.

mod archives;
mod browser;
mod cases;
mod catalogue;
mod command_line;
mod connections;
mod credentials;
mod drawn;
mod eval;
mod limits;
mod load;
mod lookups;
mod options;
mod processors;
mod random_filters;
mod random_text;
mod refusals;
mod reload;
mod report;
mod shards;
mod shop;
mod shutdown;
mod standard_services;
mod stream;
