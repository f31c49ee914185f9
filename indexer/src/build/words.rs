//! Makes the word index of a text field.

use fiber_common::schema::Field;
use fiber_common::words::Tokenizer;
use foldhash::HashMap;
use rayon::prelude::*;

use crate::dataset::{Column, Dictionary, Texts};

/// The points whose words one task numbers by itself.
const POINTS_PER_TASK: usize = 1 << 16;

/// The distinct words of each of some points.
#[derive(Default)]
struct Part {
    words: Texts,
    /// Positions in `words`.
    entries: Vec<u32>,
    /// Where each point's entries end.
    ends: Vec<usize>,
}

impl Part {
    fn new(source: &Column, texts: &Texts, points: &[usize]) -> Self {
        let mut part = Self::default();
        let mut tokenizer = Tokenizer::default();
        // Each word's position, and the last point that held it.
        let mut known = HashMap::<Box<str>, (u32, usize)>::default();
        for &point in points {
            for &entry in &source.entries[source.starts[point] as usize..source.starts[point + 1] as usize] {
                for word in tokenizer.words(texts.get(entry as usize)) {
                    if let Some((position, last)) = known.get_mut(word) {
                        part.entries.extend((std::mem::replace(last, point) != point).then_some(*position));
                    } else {
                        known.insert(word.into(), (part.words.len() as u32, point));
                        part.entries.push(part.words.len() as u32);
                        part.words.push(word);
                    }
                }
            }
            part.ends.push(part.entries.len());
        }
        part
    }
}

/// The word index of a text field, unless it would have more entries than a column can hold. MATCHES then reads
/// the field's values in this segment.
pub fn words_of(source: &Column) -> Option<Column> {
    let Dictionary::Texts(texts) = &source.dictionary else { return None };
    let points = Vec::from_iter(0..source.starts.len() - 1);
    let parts: Vec<Part> = points.par_chunks(POINTS_PER_TASK).map(|points| Part::new(source, texts, points)).collect();
    u32::try_from(parts.iter().map(|part| part.entries.len()).sum::<usize>() + 1).ok()?;
    let mut column = Column::empty(&Field { list: true, ..source.field() });
    let mut words = Texts::default();
    for part in parts {
        column.starts.extend(part.ends.iter().map(|end| (column.entries.len() + end) as u32));
        column.entries.extend(part.entries.iter().map(|entry| words.len() as u32 + entry));
        part.words.iter().for_each(|word| words.push(word));
    }
    Some(Column { dictionary: Dictionary::Texts(words), ..column })
}
