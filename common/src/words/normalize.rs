//! Takes out of text what a reader does not take for part of its spelling.

use icu_casemap::CaseMapper;
use icu_normalizer::{ComposingNormalizer, DecomposingNormalizer};
use icu_properties::props::{DefaultIgnorableCodePoint, GeneralCategory, Script};
use icu_properties::{CodePointMapData, CodePointSetData};

use super::analysis::Analysis;

const ZERO_WIDTH_SPACE: char = '\u{200b}';
/// It only stretches an Arabic word.
const TATWEEL: char = '\u{640}';
/// What `İ` folds to.
const DOTTED_I: &str = "i\u{307}";
const BREVE: char = '\u{306}';

/// An accent or a vowel sign, which belongs to the letter before it.
pub(super) fn is_mark(c: char) -> bool {
    !c.is_ascii() && matches!(category(c), GeneralCategory::NonspacingMark | GeneralCategory::SpacingMark)
}

fn category(c: char) -> GeneralCategory {
    CodePointMapData::<GeneralCategory>::new().get(c)
}

/// NFKC spells some symbols in letters, which must not join the word before: `Nike™`.
fn is_symbol(c: char) -> bool {
    matches!(category(c), GeneralCategory::OtherSymbol | GeneralCategory::CurrencySymbol) && !c.is_alphabetic()
}

/// Writes text after NFKC and case folding, and without its invisible characters.
pub(super) fn normalize(text: &str, analysis: Analysis, out: &mut String) {
    out.clear();
    let is_turkic = matches!(analysis, Analysis::Turkish | Analysis::Azerbaijani);
    if text.is_ascii() && !is_turkic {
        out.push_str(text);
        return out.make_ascii_lowercase();
    }
    let mut visible = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            _ if c.is_ascii() => visible.push(c),
            ZERO_WIDTH_SPACE => visible.push(' '),
            _ if c == TATWEEL || CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(c) => {}
            _ if is_symbol(c) => visible.extend([' ', c, ' ']),
            _ => visible.push(c),
        }
    }
    let (nfkc, cases) = (ComposingNormalizer::new_nfkc(), CaseMapper::new());
    let composed = nfkc.normalize(&visible);
    let folded = if is_turkic { cases.fold_turkic_string(&composed) } else { cases.fold_string(&composed) };
    // Folding can undo a composition.
    out.push_str(&nfkc.normalize(&folded.replace(DOTTED_I, "i")));
}

/// Whether people often leave a mark out. The vowel signs of India's scripts and the voicing of kana are never left out.
fn is_accent(c: char) -> bool {
    matches!(c, '\u{300}'..='\u{36f}' | '\u{1ab0}'..='\u{1aff}' | '\u{1dc0}'..='\u{1dff}' | '\u{64b}'..='\u{65f}' | '\u{670}')
        || (is_mark(c) && matches!(CodePointMapData::<Script>::new().get(c), Script::Arabic | Script::Hebrew))
}

/// A normalized word without its accents.
pub(super) fn without_accents(word: &str) -> String {
    if word.is_ascii() {
        return word.to_owned();
    }
    let mut bare = String::with_capacity(word.len());
    for c in DecomposingNormalizer::new_nfd().normalize(word).chars() {
        match c {
            // Й is a letter of its own.
            BREVE if bare.ends_with('и') => bare.push(c),
            _ if is_accent(c) => {}
            // Unicode does not take these apart.
            'æ' => bare.push_str("ae"),
            'œ' => bare.push_str("oe"),
            'ø' => bare.push('o'),
            'ł' => bare.push('l'),
            'đ' | 'ð' => bare.push('d'),
            'ħ' => bare.push('h'),
            'ı' => bare.push('i'),
            // Arabic and Persian keyboards differ in these.
            'ی' | 'ى' => bare.push('ي'),
            'ک' => bare.push('ك'),
            _ => bare.push(c),
        }
    }
    ComposingNormalizer::new_nfc().normalize(&bare).into_owned()
}
