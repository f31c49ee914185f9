//! Any text, under the analysis that its first byte chooses.

#![no_main]

use fiber_common::words::{Analysis, Tokenizer, Words, weighted_terms};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&choice, text)) = bytes.split_first() else { return };
    let languages = Analysis::languages();
    let names = Vec::from_iter(["plain", "folded"].into_iter().chain(languages.split(", ")));
    let analysis = Analysis::named(names[usize::from(choice) % names.len()]).unwrap_or_default();
    // Few random bytes are UTF-8, so half of the inputs are read as code points.
    let text = match choice < 128 {
        true => String::from_utf8_lossy(text).into_owned(),
        false => char::decode_utf16(text.as_chunks().0.iter().copied().map(u16::from_le_bytes)).flatten().collect(),
    };

    let (mut tokenizer, mut terms) = (Tokenizer::new(analysis), Vec::new());
    tokenizer.each(&text, |token| terms.extend(token.terms().map(str::to_owned)));
    assert!(terms.iter().all(|term| !term.is_empty() && !term.contains(char::is_control)), "{terms:?}");
    assert!(weighted_terms(&text, analysis).keys().all(|term| terms.contains(term)));
    let (words, _) = Words::new(&text, analysis);
    assert!(words.are_in(&text, &mut tokenizer) && words.are_in(&format!("a {text} z"), &mut tokenizer), "{words:?}");
});
