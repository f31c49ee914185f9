//! Makes a word index from text.

use foldhash::HashMap;

use super::terms::{Found, TermWriter};
use super::{WordIndex, postings, varint};
use crate::index::array::Array;
use crate::words::{Analysis, Tokenizer};

/// The terms of some points that follow each other. Several threads may each count their own.
pub struct WordCounts {
    terms: HashMap<Box<str>, List>,
    lengths: Vec<u32>,
}

/// One term's postings so far.
#[derive(Default)]
struct List {
    /// All but the last.
    written: Vec<u8>,
    last_written: u32,
    point: u32,
    count: u32,
}

impl List {
    fn add(&mut self, point: u32) {
        if point != self.point && self.count > 0 {
            varint::write_posting(&mut self.written, self.point - self.last_written, self.count);
            (self.last_written, self.count) = (self.point, 0);
        }
        (self.point, self.count) = (point, self.count.saturating_add(1));
    }

    fn append_to(&self, postings: &mut Vec<(u32, u32)>, first_point: u32) {
        let (mut bytes, mut point) = (&self.written[..], first_point);
        while !bytes.is_empty() {
            let (gap, count) = varint::read_posting(&mut bytes);
            point += gap;
            postings.push((point, count));
        }
        postings.push((first_point + self.point, self.count));
    }
}

impl WordCounts {
    /// From the values of each point.
    pub fn new(analysis: Analysis, points: impl Iterator<Item: IntoIterator<Item: AsRef<str>>>) -> Self {
        let mut tokenizer = Tokenizer::new(analysis);
        let (mut terms, mut lengths) = (HashMap::<Box<str>, List>::default(), Vec::new());
        for (point, values) in (0..).zip(points) {
            let mut length = 0u32;
            for value in values {
                tokenizer.each(value.as_ref(), |token| {
                    length = length.saturating_add(token.is_counted().into());
                    for term in token.terms() {
                        match terms.get_mut(term) {
                            Some(list) => list.add(point),
                            None => terms.entry(term.into()).or_default().add(point),
                        }
                    }
                });
            }
            lengths.push(length);
        }
        Self { terms, lengths }
    }
}

impl WordIndex {
    /// From the counts of all points, in their order.
    pub fn new(analysis: Analysis, parts: &[WordCounts]) -> Self {
        let (mut lengths, mut lists) = (Vec::new(), Vec::new());
        for part in parts {
            lists.extend(part.terms.iter().map(|(term, list)| (term.as_bytes(), lengths.len() as u32, list)));
            lengths.extend_from_slice(&part.lengths);
        }
        lists.sort_unstable_by_key(|&(term, first_point, _)| (term, first_point));
        let (mut writer, mut bytes, mut blocks, mut own) = (TermWriter::default(), Vec::new(), Vec::new(), Vec::new());
        for same in lists.chunk_by(|a, b| a.0 == b.0) {
            own.clear();
            same.iter().for_each(|&(_, first_point, list)| list.append_to(&mut own, first_point));
            let starts = (bytes.len(), blocks.len());
            postings::write(&own, &lengths, &mut bytes, &mut blocks);
            let found =
                Found { holders: own.len() as u32, bytes: starts.0..bytes.len(), blocks: starts.1..blocks.len() };
            writer.push(same[0].0, found);
        }
        let width = match lengths.iter().max() {
            Some(0x1_0000..) => 4,
            Some(0x100..) => 2,
            _ => 1,
        };
        let holders = lengths.iter().filter(|&&length| length > 0).count();
        Self {
            analysis,
            points: lengths.len() as u32,
            totals: [holders as u64, lengths.iter().copied().map(u64::from).sum()],
            lengths: lengths.iter().flat_map(|length| length.to_le_bytes().into_iter().take(width)).collect(),
            terms: writer.terms,
            blocks: Array(blocks),
            postings: Array(bytes),
        }
    }
}
