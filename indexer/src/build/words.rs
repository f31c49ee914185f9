//! Makes the word index of a text field.

use fiber_common::index::{Contents, Temperature, WORDS, WordCounts, WordIndex};
use rayon::prelude::*;

use crate::dataset::{Column, Dictionary};

/// The points whose words one task counts.
const POINTS_PER_TASK: usize = 1 << 15;

/// The section, if the field wants one and has a value. `order` gives each point's input row.
pub fn index(field: &Column, order: &[u32]) -> Contents {
    let mut contents = Contents::default();
    if let (Some(analysis), Dictionary::Texts(texts), false) =
        (field.words, &field.dictionary, field.entries.is_empty())
    {
        let values = |&row: &u32| {
            let entries = &field.entries[field.starts[row as usize] as usize..field.starts[row as usize + 1] as usize];
            entries.iter().map(|&entry| texts.get(entry as usize))
        };
        let count = |rows: &[u32]| WordCounts::new(analysis, rows.iter().map(values));
        let parts: Vec<WordCounts> = order.par_chunks(POINTS_PER_TASK).map(count).collect();
        contents.add(&WORDS, &field.name, Temperature::Warm, WordIndex::new(analysis, &parts));
    }
    contents
}
