//! Rows from any format: gathered into a table of untyped values, given ids, and screened.

mod batch;
mod column;
mod fingerprint;
mod forecast;
mod gather;
mod ids;
mod roles;
mod screen;
mod share;
mod table;
pub mod vector;
mod witnesses;

pub use batch::{Batch, Origin, Roles, Slot};
pub use column::RawColumn;
pub use forecast::{Forecast, MemoryLimit};
pub use gather::{Intake, Request, gather};
pub use ids::{is_whole, take_ids};
pub use roles::VECTOR_NAMES;
pub use screen::{Points, Unscreened};
pub use share::Share;
pub use table::{Places, Table};
