//! Many strings in one array.

use rkyv::{Archive, Serialize};

use crate::archive::Array;

/// String `i` is `joined[starts[i]..starts[i + 1]]`.
#[derive(Archive, Serialize)]
pub struct Texts {
    starts: Array<u64>,
    joined: Array<u8>,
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
        Self { starts: Array(starts), joined: Array(joined) }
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
        !self.starts.is_empty() && self.starts.is_sorted() && str::from_utf8(&self.joined).is_ok_and(on_boundaries)
    }
}
