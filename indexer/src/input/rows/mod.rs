//! Rows from any format: gathered into a table of untyped values, given ids, and screened.

mod batch;
mod column;
mod gather;
mod ids;
mod roles;
mod screen;
mod table;
pub mod vector;

pub use batch::{Batch, Origin, Roles, Slot};
pub use column::RawColumn;
pub use gather::{Request, gather};
pub use ids::take_ids;
pub use roles::VECTOR_NAMES;
pub use screen::{Points, Unscreened};
pub use table::{Places, Table};
