//! Cuts text into the words that `MATCHES` compares. Word indexes store them, so the rule is part of the format.

use icu_casemap::CaseMapper;
use icu_normalizer::ComposingNormalizer;
use icu_properties::props::{GeneralCategory, Ideographic, VariationSelector};
use icu_properties::{CodePointMapData, CodePointSetData};

/// Reuses its memory from text to text.
#[derive(Default)]
pub struct Tokenizer {
    folded: String,
}

/// An accent or a vowel sign, which belongs to the letter before it.
fn is_mark(c: char) -> bool {
    let category = CodePointMapData::<GeneralCategory>::new().get(c);
    matches!(category, GeneralCategory::NonspacingMark | GeneralCategory::SpacingMark)
        && !CodePointSetData::new::<VariationSelector>().contains(c)
}

fn is_ideograph(c: char) -> bool {
    !c.is_ascii() && CodePointSetData::new::<Ideographic>().contains(c)
}

fn continues_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || (!c.is_ascii() && !is_ideograph(c) && (c.is_alphanumeric() || is_mark(c)))
}

impl Tokenizer {
    /// The runs of letters and digits after NFKC and case folding. Each ideograph is a word.
    ///
    /// ```
    /// let mut tokenizer = fiber_common::words::Tokenizer::default();
    /// let words = Vec::from_iter(tokenizer.words("Straße re_port ｘ2 東京の हिन्दी e\u{301}"));
    /// assert_eq!(words, ["strasse", "re", "port", "x2", "東", "京", "の", "हिन्दी", "é"]);
    /// ```
    pub fn words(&mut self, text: &str) -> impl Iterator<Item = &str> + use<'_> {
        self.folded.clear();
        if text.is_ascii() {
            self.folded.push_str(text);
            self.folded.make_ascii_lowercase();
        } else {
            // Folding can undo a composition.
            let nfkc = ComposingNormalizer::new_nfkc();
            self.folded.push_str(&nfkc.normalize(&CaseMapper::new().fold_string(&nfkc.normalize(text))));
        }
        let mut rest = &self.folded[..];
        std::iter::from_fn(move || {
            rest = rest.trim_start_matches(|c: char| !c.is_alphanumeric() && !is_ideograph(c));
            let first = rest.chars().next()?;
            let end = if is_ideograph(first) { Some(first.len_utf8()) } else { rest.find(|c| !continues_word(c)) };
            let word;
            (word, rest) = rest.split_at(end.unwrap_or(rest.len()));
            Some(word)
        })
    }
}
