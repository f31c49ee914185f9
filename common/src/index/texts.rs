//! Many distinct strings in one array, with a hash table from string to position.

use std::borrow::Cow;
use std::io;

use rkyv::{Archive, Serialize};

use super::Array;
use super::dictionary::{self, Dictionary};
use super::sections::{Kind, Section};
use crate::kernels;

/// Each point's id.
pub static IDS: Kind<Texts> = Kind::required("ids", 1);
/// Slots like those of the ids, but by their [folded](crate::twins::folded) forms. Only an update reads them.
pub static FOLDED_IDS: Kind<Array<u32>> = Kind::optional("ids.folded", 1);

impl Section for Texts {}

/// A slot that holds no position.
pub(crate) const FREE: u32 = u32::MAX;
/// Strings of this mean length are long: they are compressed, and may stay on disk.
const LONG: usize = 128;

fn is_long(bytes: usize, strings: usize) -> bool {
    strings > 0 && bytes / strings >= LONG
}

/// Part of the format. CRC-32 is linear, so its bits are mixed before they pick a slot.
#[inline]
pub(crate) fn home(text: &[u8], slots: usize) -> usize {
    let mixed = u64::from(crc32fast::hash(text)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((u128::from(mixed) * slots as u128) >> 64) as usize
}

/// A table of the positions of some texts.
fn slots(texts: impl ExactSizeIterator<Item: AsRef<[u8]>>) -> Vec<u32> {
    let mut slots = vec![FREE; 2 * (texts.len() + 1)];
    for (at, text) in (0..).zip(texts) {
        let mut slot = home(text.as_ref(), slots.len());
        while slots[slot] != FREE {
            slot = (slot + 1) % slots.len();
        }
        slots[slot] = at;
    }
    slots
}

/// The section [`FOLDED_IDS`] of the points with these ids.
pub fn folded_ids<'a>(ids: impl ExactSizeIterator<Item = &'a str>) -> Array<u32> {
    Array(slots(ids.map(crate::twins::folded)))
}

/// String `i` is `joined[starts[i]..starts[i + 1]]`, as it is or compressed.
#[derive(Archive, Serialize)]
pub struct Texts {
    pub(crate) starts: Array<u64>,
    joined: Array<u8>,
    /// Positions, each in the first free slot from its string's [`home`] on, going round. At most half are taken.
    pub(crate) slots: Array<u32>,
}

impl Default for Texts {
    fn default() -> Self {
        std::iter::empty().collect()
    }
}

impl<'a> FromIterator<&'a str> for Texts {
    fn from_iter<I: IntoIterator<Item = &'a str>>(texts: I) -> Self {
        let (mut starts, mut joined) = (vec![0], Vec::new());
        for text in texts {
            joined.extend_from_slice(text.as_bytes());
            starts.push(joined.len() as u64);
        }
        let slots = slots(starts.windows(2).map(|ends| &joined[ends[0] as usize..ends[1] as usize]));
        Self { starts: Array(starts), joined: Array(joined), slots: Array(slots) }
    }
}

impl Texts {
    /// Whether all its strings together have no byte.
    pub(super) fn is_blank(&self) -> bool {
        self.joined.is_empty()
    }

    /// Compresses long strings one by one, and gives the dictionary that they need.
    pub(crate) fn compress_if_long(&mut self) -> io::Result<Option<Vec<u8>>> {
        if !is_long(self.joined.len(), self.starts.len() - 1) {
            return Ok(None);
        }
        let dictionary = dictionary::sample(&self.joined);
        let mut compressor = dictionary::compressor(&dictionary)?;
        let mut starts = vec![0];
        let mut joined = Vec::new();
        for ends in self.starts.windows(2) {
            joined.extend(compressor.compress(&self.joined[ends[0] as usize..ends[1] as usize])?);
            starts.push(joined.len() as u64);
        }
        self.starts = Array(starts);
        self.joined = Array(joined);
        Ok(Some(dictionary))
    }
}

/// The values of a text field, whether or not they are compressed.
#[derive(Clone, Copy)]
pub(crate) struct FieldTexts<'a> {
    pub(super) stored: &'a ArchivedTexts,
    pub(super) dictionary: Option<&'a Dictionary>,
}

impl<'a> FieldTexts<'a> {
    #[inline]
    pub(crate) fn bytes(self, at: usize) -> Cow<'a, [u8]> {
        let stored = self.stored.bytes(at);
        self.dictionary.map_or(Cow::Borrowed(stored), |dictionary| Cow::Owned(dictionary.decompress(stored)))
    }

    pub(crate) fn get(self, at: usize) -> String {
        String::from_utf8(self.bytes(at).into_owned()).unwrap_or_default()
    }

    /// The position of a string.
    #[inline]
    pub(crate) fn find(self, text: &str) -> Option<u32> {
        self.stored.candidates(text).find(|&at| *self.bytes(at as usize) == *text.as_bytes())
    }

    /// The first position whose string fails a test that all later ones fail too.
    #[inline]
    pub(crate) fn partition_point(self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        let (mut low, mut high) = (0, self.stored.len());
        while low < high {
            let middle = low.midpoint(high);
            (low, high) = if is_before(&self.bytes(middle)) { (middle + 1, high) } else { (low, middle) };
        }
        low
    }
}

impl ArchivedTexts {
    pub(crate) fn len(&self) -> usize {
        self.starts.len().saturating_sub(1)
    }

    /// All the strings as they are stored.
    pub(crate) fn joined(&self) -> &[u8] {
        &self.joined
    }

    pub(crate) fn is_long(&self) -> bool {
        is_long(self.joined.len(), self.len())
    }

    #[inline]
    pub(crate) fn bytes(&self, at: usize) -> &[u8] {
        &self.joined[self.starts[at] as usize..self.starts[at + 1] as usize]
    }

    pub(crate) fn get(&self, at: usize) -> &str {
        str::from_utf8(self.bytes(at)).unwrap_or_default()
    }

    pub(super) fn prefetch(&self, positions: impl Iterator<Item = usize> + Clone) {
        let (starts, joined) = (&self.starts[..], &self.joined[..]);
        positions.clone().for_each(|at| kernels::prefetch(&starts[at]));
        positions.filter_map(|at| joined.get(starts[at] as usize)).for_each(kernels::prefetch);
    }

    /// The positions at which a string may be.
    #[inline]
    fn candidates(&self, text: &str) -> impl Iterator<Item = u32> {
        let (before, from_home) = self.slots.split_at(home(text.as_bytes(), self.slots.len()));
        from_home.iter().chain(before).copied().take_while(|&at| at != FREE)
    }

    /// The position of a string among some that are not compressed.
    #[inline]
    pub(crate) fn find(&self, text: &str) -> Option<u32> {
        self.candidates(text).find(|&at| self.bytes(at as usize) == text.as_bytes())
    }

    pub(super) fn is_sound(&self, is_compressed: bool) -> bool {
        let on_boundaries = |joined: &str| self.starts.iter().all(|&start| joined.is_char_boundary(start as usize));
        self.starts.last().is_some_and(|&end| end <= self.joined.len() as u64)
            && self.starts.is_sorted()
            && (is_compressed || str::from_utf8(&self.joined).is_ok_and(on_boundaries))
            && self.slots.iter().all(|&at| at == FREE || (at as usize) < self.len())
    }
}
