//! An index as one file: a header, the sections, the table that lists them, and a label.
//!
//! The calibration comes from searching the other sections, so those are written first and searched in place. The label
//! holds the schema, so that a rebuild can learn it without fetching any section.

mod conventions;
mod decode;
mod error;
mod excerpt;
mod header;
mod image;
mod label;
mod legacy;
mod manifest;
mod read;
mod source;
mod table;
mod write;

pub use conventions::{Conventions, FieldConventions, TextForm};
pub use decode::{Described, describe, is_manifest};
pub use error::{ArchiveError, FORMAT};
pub use excerpt::{Excerpt, Parts, Present};
pub use header::{Identity, Stamp};
#[cfg(feature = "store")]
pub(crate) use label::deserialized;
pub use label::{Label, Recipe};
pub use manifest::{Manifest, Patch, Segment, is_compaction_due};
pub use read::{open_for_one_pass, open_in_place, read, read_patch};
pub use source::Source;
pub use write::{Built, Calibrated, write, write_patch};
