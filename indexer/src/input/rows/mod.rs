//! The types that hold rows before their fields have types. They know no file format.
//!
//! A format's reader fills a [`Batch`] for each chunk of a file, and the batches are appended to one [`Table`].

mod batch;
mod column;
mod nesting;
mod origin;
mod roles;
mod table;
pub mod vector;

pub use batch::{Batch, Cells, Slot};
pub use column::RawColumn;
pub use nesting::Nesting;
pub use origin::{Origin, is_whole, without_fraction};
pub use roles::{Roles, VECTOR_NAMES};
pub use table::{Places, Table, refusal};
