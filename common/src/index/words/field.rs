//! A field's word index as one version sees it: for the version's analysis, and counted without its deleted points.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::{ArchivedWordIndex, BLOCK, Postings, WordCounts, WordIndex};
use crate::index::live::Live;
use crate::index::sections::InPlace;
use crate::words::Analysis;
use crate::{bits, kernels};

/// Empty until it is made. It holds none if there was no memory for that.
type Slot = Arc<OnceLock<Option<InPlace<WordIndex>>>>;

/// The word indexes of one column, which all its versions share: the stored one, and any that have been made from its text.
#[derive(Default)]
pub(crate) struct MadeWords(Mutex<Vec<(Analysis, Slot)>>);

impl MadeWords {
    pub(crate) fn new(stored: Option<InPlace<WordIndex>>) -> Self {
        let slot = |index: InPlace<WordIndex>| (index.analysis(), Arc::new(Some(index).into()));
        Self(Mutex::new(stored.map(slot).into_iter().collect()))
    }

    pub(crate) fn in_version(&self, analysis: Analysis) -> FieldWords {
        let mut slots = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let at = slots.iter().position(|&(own, _)| own == analysis).unwrap_or_else(|| {
            slots.push((analysis, Slot::default()));
            slots.len() - 1
        });
        FieldWords { analysis, slot: Arc::clone(&slots[at].1), totals: OnceLock::new(), holders: Mutex::default() }
    }
}

pub(crate) struct FieldWords {
    analysis: Analysis,
    slot: Slot,
    totals: OnceLock<[u64; 2]>,
    /// The live holders of the longer postings that have been asked for, by their address.
    holders: Mutex<HashMap<usize, u32>>,
}

impl FieldWords {
    /// Unless it has yet to be made.
    #[inline]
    pub(crate) fn at_hand(&self) -> Option<&InPlace<WordIndex>> {
        self.slot.get()?.as_ref()
    }

    /// Makes it from the values of each point, if it is not at hand.
    pub(crate) fn made_from(
        &self,
        points: impl Iterator<Item: IntoIterator<Item: AsRef<str>>>,
    ) -> Option<&ArchivedWordIndex> {
        let make = || InPlace::made(&WordIndex::new(self.analysis, &[WordCounts::new(self.analysis, points)])).ok();
        self.slot.get_or_init(make).as_deref()
    }

    /// The live points that have a word, and the words of them all.
    pub(crate) fn totals(&self, index: &ArchivedWordIndex, live: Option<&Live>) -> [u64; 2] {
        *self.totals.get_or_init(|| {
            let [mut points, mut words] = index.totals.map(u64::from);
            if let Some(live) = live {
                bits::each_clear(live.words(), 0..index.points.to_native() as usize, |deleted| {
                    let length = u64::from(index.lengths().get(deleted as u32));
                    (points, words) = (points.saturating_sub(length.min(1)), words.saturating_sub(length));
                });
            }
            [points, words]
        })
    }

    /// How many live points have a term.
    pub(crate) fn holders(&self, postings: &Postings<'_>, live: Option<&Live>) -> u32 {
        let Some(live) = live else { return postings.holders };
        let count = || match postings.is_dense() {
            true => kernels::intersect(&mut postings.bitmap(), live.words()) as u32,
            false => postings.list().iter().filter(|&&point| live.contains(point)).count() as u32,
        };
        if (postings.holders as usize) < BLOCK {
            return count();
        }
        let (counted, key) =
            (|| self.holders.lock().unwrap_or_else(PoisonError::into_inner), postings.bytes.as_ptr().addr());
        let known = counted().get(&key).copied();
        known.unwrap_or_else(|| {
            let holders = count();
            counted().insert(key, holders);
            holders
        })
    }
}
