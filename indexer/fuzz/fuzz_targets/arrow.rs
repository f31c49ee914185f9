//! The framing of Arrow IPC, and the walk over its arrays, which Parquet shares.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if bytes.starts_with(b"ARROW1") || bytes.starts_with(&[0xff; 4]) {
        fiber_indexer_fuzz::check(bytes, "arrow");
    }
});
