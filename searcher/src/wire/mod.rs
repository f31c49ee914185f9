//! Between the contract's messages and `fiber_common`'s types.

pub mod decode;
pub mod diagnostics;
pub mod facets;
pub mod query;
pub mod scan;
pub mod schema;
pub mod scoped;
pub mod text;
pub mod value_bytes;

pub use fiber_wire::filter;

/// Spells an enum value of the contract as flags, output and metric labels do:
/// `TERMINATION_EARLY_STOP` is `early_stop`.
pub fn enum_name(wire_name: &str) -> String {
    wire_name.split_once('_').map_or(wire_name, |(_, name)| name).to_ascii_lowercase()
}
