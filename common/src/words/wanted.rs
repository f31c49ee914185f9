//! What a query's text asks for: of `MATCHES`, and of a ranking.

use std::collections::BTreeMap;

use super::analysis::Analysis;
use super::tokenizer::{Token, Tokenizer, has_meaning};

/// What MATCHES looks for in one value.
#[derive(Clone, Debug, PartialEq)]
pub struct Words {
    /// That of its field.
    pub analysis: Analysis,
    /// The value has some term of each. They are sorted and distinct.
    pub required: Vec<Vec<String>>,
    /// It also holds these, which no word index can tell.
    pub sequences: Vec<String>,
}

impl Words {
    /// Also gives how many distinct words the text has, where characters without a space between them are one.
    pub fn new(text: &str, analysis: Analysis) -> (Self, usize) {
        let (mut required, mut sequences, mut pairs) = (Vec::new(), Vec::new(), Vec::new());
        Tokenizer::new(analysis).each(text, |token| match token {
            Token::Word(..) | Token::Character { is_alone: true, .. } => {
                required.push(Vec::from_iter(token.terms().map(str::to_owned)));
            }
            Token::Pair(pair) => pairs.push(vec![pair.to_owned()]),
            Token::Sequence(sequence) => sequences.push(sequence.to_owned()),
            Token::Identifier(_) | Token::Character { .. } => {}
        });
        for terms in [&mut required, &mut pairs] {
            terms.sort_unstable();
            terms.dedup();
        }
        sequences.sort_unstable();
        sequences.dedup();
        let count = required.len() + usize::from(!pairs.is_empty());
        required.extend(pairs);
        (Self { analysis, required, sequences }, count)
    }

    /// The tokenizer must be of its analysis.
    pub fn are_in(&self, text: &str, tokenizer: &mut Tokenizer) -> bool {
        let mut is_found = smallvec::SmallVec::<[bool; 64]>::from_elem(false, self.required.len());
        tokenizer.each(text, |token| {
            for term in token.terms() {
                for (forms, is_found) in self.required.iter().zip(&mut is_found) {
                    *is_found |= forms.iter().any(|form| form == term);
                }
            }
        });
        is_found.iter().all(|&is_found| is_found)
            && self.sequences.iter().all(|sequence| tokenizer.last_holds(sequence))
    }

    /// About how much memory it takes, in bytes.
    pub fn footprint(&self) -> usize {
        self.required.iter().flatten().chain(&self.sequences).map(|term| 2 * size_of_val(term) + term.len()).sum()
    }
}

/// The terms by which a text ranks, each with how often the text has it. The two forms of a word share that.
pub fn weighted_terms(text: &str, analysis: Analysis) -> BTreeMap<String, f32> {
    let mut terms = BTreeMap::new();
    Tokenizer::new(analysis).each(text, |token| {
        let weight = match token {
            Token::Character { term, is_alone: false } if !has_meaning(term) => return,
            Token::Word(_, Some(_)) => 0.5,
            _ => 1.0,
        };
        token.terms().for_each(|term| *terms.entry(term.to_owned()).or_default() += weight);
    });
    terms
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_are_found_in_any_script_and_spelling() {
        use Analysis::*;
        let cases = [
            (Plain, "handbook", "hand\u{ad}book", "hand book"),
            (Plain, "東京都", "東京都に住む", "東京と京都"),
            (Plain, "猫", "黒猫です", "犬です"),
            (Plain, "ｶﾞｲﾄﾞ", "旅行ガイド", "カイト"),
            (Plain, "ขา", "ขาว", "ข้าว"),
            (Plain, "ភាសា", "ភាសាខ្មែរ", "សាលា"),
            (Plain, "မြန်မာ", "မြန်မာစာ", "မြို့"),
            (Plain, "ລາວ", "ພາສາລາວ", "ພາສາ"),
            (Plain, "हिन्दी", "मुझे हिन्दी पसंद", "हिन्द"),
            (Plain, "كتاب", "كتـــاب", "كتب"),
            (Plain, "v1.2.3", "in v1.2.3.", "v1.3.2"),
            (Plain, "1.2", "see 1.2.3", "11.2 or 1.21 or 2.1"),
            (Plain, "ERR_NO_MEM", "got err_no_mem!", "ERR_NO_SPACE"),
            (Plain, "c", "vitamin C#top", "C++11"),
            (Plain, "notepad", "Notepad++", "notepads"),
            (Plain, "C#", "C#の本", "C♭"),
            (Folded, "lodz", "Łódź", "lodge"),
            (Folded, "שלום", "שָׁלוֹם", "שלם"),
            (Folded, "ελλαδα", "ΕΛΛΆΔΑ", "ελλας"),
            (Folded, "ежик мой", "мой ёжик", "мои ёжик"),
            (Folded, "कम", "कम", "काम"),
            (English, "résumés", "a resume", "results"),
            (English, "resume", "a résumé", "results"),
            (French, "activité", "des activites", "actes"),
            (Turkish, "kitap", "KİTAPLARI", "kitle"),
            (Russian, "книга", "с книгами", "князь"),
        ];
        for (analysis, wanted, with, without) in cases {
            let (words, _) = Words::new(wanted, analysis);
            let found = [with, without].map(|text| words.are_in(text, &mut Tokenizer::new(analysis)));
            assert_eq!(found, [true, false], "{wanted}");
        }
    }

    #[test]
    fn a_ranking_counts_identifiers_and_pairs_but_no_single_kana() {
        let terms = weighted_terms("to fix E0382 to CVE-21 カメラ屋", Analysis::Plain);
        let listed = Vec::from_iter(terms.iter().map(|(term, weight)| format!("{term} {weight}"))).join(", ");
        assert_eq!(listed, "21 1, cve 1, cve-21 1, e0382 1, fix 1, to 2, カメ 1, メラ 1, ラ屋 1, 屋 1");
    }
}
