//! Files of vectors alone. NumPy's files and `.safetensors` are known by their content, under any of these names.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for extension in ["fvecs", "bvecs", "fbin", "u8bin"] {
        fiber_indexer_fuzz::check(bytes, extension);
    }
});
