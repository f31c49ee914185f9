//! Many distinct strings in one array, with a hash table from string to position.

use rkyv::{Archive, Serialize};

use super::Array;
use crate::kernels;

const FREE: u32 = u32::MAX;

/// Part of the format. CRC-32 is linear, so its bits are mixed before they pick a slot.
#[inline]
fn home(text: &[u8], slots: usize) -> usize {
    let mixed = u64::from(crc32fast::hash(text)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((u128::from(mixed) * slots as u128) >> 64) as usize
}

/// String `i` is `joined[starts[i]..starts[i + 1]]`.
#[derive(Archive, Serialize)]
pub struct Texts {
    starts: Array<u64>,
    joined: Array<u8>,
    /// Positions, each in the first free slot from its string's [`home`] on, going round. At most half are taken.
    slots: Array<u32>,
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
        let mut slots = vec![FREE; 2 * starts.len()];
        for (at, ends) in (0..).zip(starts.windows(2)) {
            let mut slot = home(&joined[ends[0] as usize..ends[1] as usize], slots.len());
            while slots[slot] != FREE {
                slot = (slot + 1) % slots.len();
            }
            slots[slot] = at;
        }
        Self { starts: Array(starts), joined: Array(joined), slots: Array(slots) }
    }
}

impl ArchivedTexts {
    pub(crate) fn len(&self) -> usize {
        self.starts.len() - 1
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

    /// The position of a string.
    #[inline]
    pub(crate) fn find(&self, text: &str) -> Option<u32> {
        let (before, from_home) = self.slots.split_at(home(text.as_bytes(), self.slots.len()));
        let mut taken = from_home.iter().chain(before).copied().take_while(|&at| at != FREE);
        taken.find(|&at| self.bytes(at as usize) == text.as_bytes())
    }

    /// The first position whose string fails a test that all later ones fail too.
    #[inline]
    pub(crate) fn partition_point(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            (low, high) = if is_before(self.bytes(middle)) { (middle + 1, high) } else { (low, middle) };
        }
        low
    }

    pub(super) fn is_sound(&self) -> bool {
        let on_boundaries = |joined: &str| self.starts.iter().all(|&start| joined.is_char_boundary(start as usize));
        !self.starts.is_empty()
            && self.starts.is_sorted()
            && str::from_utf8(&self.joined).is_ok_and(on_boundaries)
            && self.slots.iter().all(|&at| at == FREE || (at as usize) < self.len())
    }
}
