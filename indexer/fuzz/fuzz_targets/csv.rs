//! Delimited text, its encodings, and the lists, numbers and dates in its cells.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    fiber_indexer_fuzz::check(bytes, "csv");
});
