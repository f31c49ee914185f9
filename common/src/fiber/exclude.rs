//! Takes the points of some values out of a fiber, without evaluating its filter again.

use super::mask::{Bits, Mask};
use super::{Fiber, FilterScratch};
use crate::index::PointId;
use crate::kernels;
use crate::schema::FieldId;

impl Fiber<'_> {
    /// Drops the points that hold any of some rising ordinals, and lists the rest if they are no more than `few`.
    ///
    /// What is left is counted exactly. The filter may test this very field, so an estimate could be far off.
    pub(crate) fn exclude(&mut self, field: FieldId, ordinals: &[u32], few: usize, scratch: &mut FilterScratch) {
        let index = self.index;
        if ordinals.is_empty() {
            return;
        }
        self.work_out(scratch);
        self.covered = None;
        // A field that is only stored has no postings.
        if !index.schema().field(field).indexed {
            self.list(scratch);
        }
        let mask = self.mask.take();
        if let Some(list) = &mut self.list {
            let is_excluded = |ordinal: &u32| ordinals.binary_search(ordinal).is_ok();
            list.retain(|point| !index.ordinals(field, PointId(point)).iter().any(is_excluded));
            self.matches = list.len();
            mask.into_iter().for_each(|mask| mask.recycle(&mut scratch.bitmaps));
            return;
        }
        let Some(Mask::Bitmap { words: Bits::Made(mut words), .. }) =
            mask.map(|mask| scratch.builder(index, false).materialized(mask))
        else {
            unreachable!("a fiber without a list has a mask, which is materialized as a bitmap");
        };
        let column = index.column(field);
        for &ordinal in ordinals {
            if let Some((_, held)) = column.bitmap(ordinal) {
                words.iter_mut().zip(held).for_each(|(word, held)| *word &= !held);
            } else {
                let postings = column.postings.get(ordinal as usize);
                postings.iter().for_each(|&point| words[point as usize / 64] &= !(1 << (point % 64)));
            }
        }
        self.matches = kernels::count_bits(&words);
        self.is_estimated = false;
        self.mask = Some(Mask::Bitmap { words: Bits::Made(words), count: self.matches, stored: None });
        if self.matches <= few {
            self.list(scratch);
        }
    }
}
