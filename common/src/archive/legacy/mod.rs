//! Turns formats 1 and 2 into the sections, the schema and the manifest of the present one.
//!
//! Such an archive has one rkyv archive for all its contents, and an appendix where the table now stands. Nothing large
//! is copied. Each structure within the contents is the root of the bytes that end with it, and so is a section as it
//! lies. The small sections are made in memory.
//!
//! The types here are frozen. So are those that they name, of which a copy must move here before one changes.

mod calibration;
mod recipe;
mod schema;
mod sections;

pub(super) use calibration::with_spacings;
pub(super) use schema::{label, manifest};
pub(super) use sections::{add_radii, table};

use super::header::Header;

/// Whether a file is of one of these formats.
pub(super) fn reads(header: &Header) -> bool {
    header.format <= 2
}
