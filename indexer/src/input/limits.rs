//! What the readers refuse, so that a broken file fails quickly. `docs/inputs.md` states each figure.

/// Points in one input.
pub const MAX_ROWS: usize = u32::MAX as usize - 1;
/// Distinct dotted names in one input.
pub const MAX_FIELDS: usize = fiber_common::schema::MAX_FIELDS;
/// Bytes in a field's dotted name.
pub const MAX_NAME_BYTES: usize = 1024;
/// Bytes in one value.
pub const MAX_VALUE_BYTES: usize = 1 << 20;
/// Values in one row, over all its lists.
pub const MAX_ROW_VALUES: usize = 1 << 20;
/// Bytes in one JSON record, once decompressed. It may be an object with a whole table inside.
pub const MAX_JSON_BYTES: usize = 128 << 20;
/// Bytes in one row of delimited text, once decompressed.
pub const MAX_CSV_BYTES: usize = 16 << 20;
/// Coordinates in one chunk of rows, once their sparse vectors are dense.
pub const MAX_DENSE_COORDINATES: usize = 1 << 27;
/// Rows times fields in one call to write.
pub const MAX_CALL_CELLS: usize = 1 << 26;
/// Lists and objects inside one another.
pub const MAX_DEPTH: usize = 64;

/// The text that one task parses. It is fixed, so that the result does not depend on the thread count.
pub const CHUNK_BYTES: usize = 1 << 20;
