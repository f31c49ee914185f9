//! Holds a filter to its limits while it is read.

use super::error::FilterError;
use super::limits::{MAX_ELEMENT_TESTS, MAX_TESTS, MAX_TEXT_TESTS, MAX_VALUES};

/// What a filter has used of its limits so far.
#[derive(Default)]
pub(super) struct Tally {
    tests: usize,
    text_tests: usize,
    element_tests: usize,
    values: usize,
}

impl Tally {
    pub fn add_test(&mut self) -> Result<(), FilterError> {
        self.tests += 1;
        if self.tests > MAX_TESTS { Err(FilterError::TooManyTests) } else { Ok(()) }
    }

    pub fn add_text_test(&mut self) -> Result<(), FilterError> {
        self.text_tests += 1;
        if self.text_tests > MAX_TEXT_TESTS { Err(FilterError::TooManyTextTests) } else { Ok(()) }
    }

    pub fn add_element_test(&mut self) -> Result<(), FilterError> {
        self.element_tests += 1;
        if self.element_tests > MAX_ELEMENT_TESTS { Err(FilterError::TooManyElementTests) } else { Ok(()) }
    }

    pub fn add_values(&mut self, count: usize) -> Result<(), FilterError> {
        self.values += count;
        if self.values > MAX_VALUES { Err(FilterError::TooManyValues) } else { Ok(()) }
    }
}
