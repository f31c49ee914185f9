//! How large a filter may be.

/// The most levels of AND, OR and NOT, and of parentheses. A chain of one operator is one level.
///
/// Each level takes two of the hundred nested messages that protobuf decoders allow.
pub const MAX_DEPTH: usize = 32;

/// The most tests in one filter.
pub const MAX_TESTS: usize = 20_000;

/// The most values and ids in all the lists of one filter.
pub const MAX_VALUES: usize = 500_000;

/// The most LIKE, ILIKE and MATCHES tests in one filter, since each may read every value of a field.
pub(super) const MAX_TEXT_TESTS: usize = 1000;

/// The most ANY tests in one filter, since each holds a list of its points.
pub(super) const MAX_ELEMENT_TESTS: usize = 64;

/// The most characters in a pattern, which bounds the work for each character of a value.
pub(super) const MAX_PATTERN_CHARS: usize = 256;

/// The most distinct words in one MATCHES, and the most bytes that they are cut from.
pub(super) const MAX_WORDS: usize = 64;
pub(super) const MAX_WORDS_BYTES: usize = 4096;

/// The longest field name in filter text, where CONTAINS ALL copies it for each value.
pub(super) const MAX_NAME_BYTES: usize = 1024;
