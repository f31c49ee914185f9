//! The instants that can be stored.

use std::ops::Range;

/// Nanoseconds in a second.
pub const SECOND: i128 = 1_000_000_000;

/// The years 1 to 9999.
pub const SPAN: Range<i128> = -62_135_596_800 * SECOND..253_402_300_800 * SECOND;

/// The instant, if it lies in the years 1 to 9999.
pub fn in_range(nanos: i128) -> Option<i128> {
    SPAN.contains(&nanos).then_some(nanos)
}
