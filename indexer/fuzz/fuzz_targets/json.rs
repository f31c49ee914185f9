//! JSON in all its layouts.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if matches!(bytes.trim_ascii_start().first(), Some(b'{' | b'[')) {
        fiber_indexer_fuzz::check(bytes, "json");
    }
});
