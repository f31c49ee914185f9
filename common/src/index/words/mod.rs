//! The word index of a text field: each term's points, and how often each of them has it.
//!
//! `terms` finds a term, `postings` reads and writes its points, and `build` makes the whole from text. `field` is what one
//! version sees of it.

mod build;
mod field;
mod postings;
mod terms;
mod varint;

pub use build::WordCounts;
pub(crate) use field::{FieldWords, MadeWords};
pub(crate) use postings::{BLOCK, Block, Decoded, Postings, WINDOW, WINDOW_WORDS};
use rkyv::{Archive, Serialize};
use terms::Terms;

use super::array::Array;
use super::sections::{Kind, Section};
use crate::words::Analysis;

/// Where an archive lacks it, or has it for another analysis, a searcher makes it from the field's values.
pub static WORDS: Kind<WordIndex> = Kind::optional("words", 1);

/// No read of it can go out of bounds, whatever it holds.
#[derive(Archive, Serialize)]
pub struct WordIndex {
    analysis: Analysis,
    points: u32,
    /// The points that have a word, and the words of them all.
    totals: [u64; 2],
    /// How many words each point has, in one, two or four bytes.
    lengths: Array<u8>,
    terms: Terms,
    blocks: Array<Block>,
    postings: Array<u8>,
}

impl Section for WordIndex {
    fn bulk(index: &ArchivedWordIndex) -> &[u8] {
        &index.postings
    }
}

/// How many words each point has.
#[derive(Clone, Copy)]
pub(crate) enum Lengths<'a> {
    Bytes(&'a [u8]),
    Short(&'a [u16]),
    Long(&'a [u32]),
}

impl Lengths<'_> {
    #[inline]
    pub(crate) fn get(self, point: u32) -> u32 {
        let mut length = [0];
        self.gather(&[point], &mut length);
        length[0]
    }

    #[inline]
    pub(crate) fn gather(self, points: &[u32], out: &mut [u32]) {
        #[inline]
        fn of<T: Copy + Into<u32>>(all: &[T], points: &[u32], out: &mut [u32]) {
            for (out, &point) in out.iter_mut().zip(points) {
                *out = all.get(point as usize).map_or(0, |&length| length.into());
            }
        }
        match self {
            Self::Bytes(all) => of(all, points, out),
            Self::Short(all) => of(all, points, out),
            Self::Long(all) => of(all, points, out),
        }
    }
}

impl ArchivedWordIndex {
    pub(crate) fn analysis(&self) -> Analysis {
        rkyv::deserialize::<_, rkyv::rancor::Failure>(&self.analysis).unwrap_or_default()
    }

    pub(super) fn is_sound(&self, points: usize) -> bool {
        self.points.to_native() as usize == points
            && [1, 2, 4].map(|width| width * points).contains(&self.lengths.len())
    }

    #[inline]
    pub(crate) fn lengths(&self) -> Lengths<'_> {
        match self.lengths.len() / self.points.to_native().max(1) as usize {
            1 => Lengths::Bytes(&self.lengths),
            2 => Lengths::Short(bytemuck::try_cast_slice(&self.lengths).unwrap_or_default()),
            _ => Lengths::Long(bytemuck::try_cast_slice(&self.lengths).unwrap_or_default()),
        }
    }

    /// Those of a term, if a point has it.
    pub(crate) fn postings(&self, term: &str) -> Option<Postings<'_>> {
        let points = self.points.to_native();
        let found = self.terms.find(term.as_bytes(), points)?;
        let (bytes, blocks) = (self.postings.get(found.bytes)?, self.blocks.get(found.blocks)?);
        Some(Postings { holders: found.holders, points, bytes, blocks })
    }
}
