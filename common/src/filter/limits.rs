//! How large a filter may be.

use crate::filter::FilterError;

/// The most levels of AND, OR and NOT, and of parentheses. A chain of one operator is one level.
///
/// Each level takes two of the hundred nested messages that protobuf decoders allow.
pub const MAX_DEPTH: usize = 32;

/// The most tests in one filter.
pub const MAX_TESTS: usize = 20_000;

/// The most values and ids in all the lists of one filter.
pub const MAX_VALUES: usize = 500_000;

/// The longest field name in filter text, where CONTAINS ALL copies it for each value.
pub(super) const MAX_NAME_BYTES: usize = 1024;

/// What a filter has used of its limits so far.
#[derive(Default)]
pub(super) struct Tally {
    tests: usize,
    values: usize,
}

impl Tally {
    pub fn add_test(&mut self) -> Result<(), FilterError> {
        self.tests += 1;
        if self.tests > MAX_TESTS { Err(FilterError::TooManyTests) } else { Ok(()) }
    }

    pub fn add_values(&mut self, count: usize) -> Result<(), FilterError> {
        self.values += count;
        if self.values > MAX_VALUES { Err(FilterError::TooManyValues) } else { Ok(()) }
    }
}
