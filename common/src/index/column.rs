//! One field: its sorted values, and the ways from points to values and back.
//!
//! A value is known by its *ordinal*, its position among the field's values. Every test of a filter is a set of ranges
//! of ordinals.

use bytemuck::cast_slice;
use rkyv::{Archive, Serialize};

use super::Array;
use super::{Lists, Texts, Tier, all_below};
use crate::schema::{Field, FieldType};

/// The ordinal of no value.
pub const MISSING: u32 = u32::MAX;

/// The paper's inverted index at one level of the atlas: the groups in which a field's values occur.
#[derive(Archive, Serialize, Default)]
pub struct Presence {
    /// For each frequent value, a bit per group in whole words. A rare value's postings are its own map.
    pub maps: Array<u64>,
    /// The lowest ordinal in each group, and one past the highest.
    pub spans: Array<[u32; 2]>,
}

/// A bitmap has a bit per point, in whole words.
#[derive(Archive, Serialize, Default)]
pub struct Column {
    /// The values of a text field, sorted by their bytes.
    pub texts: Texts,
    /// The sort values of any other: sorted, or for places as [`super::arrange_places`] leaves them.
    pub sort_values: Array<i128>,
    /// For a field that is no list, each point's ordinal, padded with [`MISSING`] to whole words.
    pub ordinals: Array<u32>,
    /// For a list field, each point's ordinals as given.
    pub lists: Lists,
    /// The bitmap of the points that hold a value. From here on, all is empty if the field is not indexed.
    pub present: Array<u64>,
    /// The points that hold each value, in order: the paper's `members`, cluster after cluster.
    pub postings: Lists,
    /// The ordinals that many points hold, sorted.
    pub frequent: Array<u32>,
    /// The bitmap of each of those.
    pub bitmaps: Array<u64>,
    /// Among the clusters, and among the regions.
    pub presence: [Presence; 2],
}

impl ArchivedColumn {
    pub(crate) fn distinct(&self) -> usize {
        self.texts.len() + self.sort_values.len()
    }

    #[inline]
    pub(crate) fn is_list(&self) -> bool {
        self.ordinals.is_empty()
    }

    /// A point's ordinals.
    #[inline]
    pub(crate) fn held(&self, point: u32) -> &[u32] {
        match self.ordinals.get(point as usize) {
            None => self.lists.get(point as usize),
            Some(&MISSING) => &[],
            Some(ordinal) => std::slice::from_ref(ordinal),
        }
    }

    /// The position of a frequent value among those, and its bitmap.
    #[inline]
    pub(crate) fn bitmap(&self, ordinal: u32) -> Option<(usize, &[u64])> {
        let at = self.frequent.binary_search(&ordinal).ok()?;
        Some((at, &self.bitmaps[at * self.present.len()..][..self.present.len()]))
    }

    /// The groups that hold the frequent value at a position.
    #[inline]
    pub(crate) fn presence_map(&self, tier: Tier, at: usize) -> &[u64] {
        let words = self.spans(tier).len().div_ceil(64);
        &self.presence[tier as usize].maps[at * words..][..words]
    }

    #[inline]
    pub(crate) fn spans(&self, tier: Tier) -> &[[u32; 2]] {
        &self.presence[tier as usize].spans
    }

    /// The bytes of each of its arrays.
    pub(crate) fn arrays(&self) -> Vec<&[u8]> {
        let texts = [cast_slice(&self.texts.starts), self.texts.joined(), cast_slice(&self.texts.slots)];
        let forward = [cast_slice(&self.sort_values), cast_slice(&self.ordinals)];
        let inverted = [cast_slice(&self.present), cast_slice(&self.frequent), cast_slice(&self.bitmaps)];
        let lists = [&self.lists, &self.postings].map(|lists| [cast_slice(&lists.starts), cast_slice(&lists.items)]);
        let presence = self.presence.each_ref().map(|tier| [cast_slice(&tier.maps), cast_slice(&tier.spans)]);
        [&texts[..], &forward, &inverted, lists.as_flattened(), presence.as_flattened()].concat()
    }

    pub(super) fn is_sound(&self, field: &Field, points: usize, groups: [usize; 2], is_compressed: bool) -> bool {
        if !self.texts.is_sound(is_compressed) {
            return false;
        }
        let (words, distinct) = (points.div_ceil(64), self.distinct());
        let typed = if field.kind == FieldType::Text { self.sort_values.is_empty() } else { self.texts.len() == 0 };
        let forward = match field.list {
            true => self.ordinals.is_empty() && self.lists.is_sound(points, distinct),
            false => {
                self.ordinals.len() == words * 64
                    && self.ordinals.iter().all(|&ordinal| ordinal == MISSING || (ordinal as usize) < distinct)
            }
        };
        let inverted = || {
            self.present.len() == words
                && self.postings.is_sound(distinct, points)
                && all_below(&self.frequent, distinct)
                && self.frequent.is_sorted_by(|a, b| a < b)
                && self.bitmaps.len() == self.frequent.len() * words
                && self.presence.iter().zip(groups).all(|(presence, groups)| {
                    (presence.maps.len(), presence.spans.len()) == (self.frequent.len() * groups.div_ceil(64), groups)
                })
        };
        typed
            && field.present <= points as u64
            && distinct < MISSING as usize
            && forward
            && (!field.indexed || inverted())
    }
}

#[cfg(test)]
mod tests {
    use rkyv::rancor::Failure;

    use super::*;

    /// Whether a column is accepted in which each of two points has its own value.
    fn is_sound(frequent: [u32; 2], present: u64) -> bool {
        let column = Column {
            sort_values: Array(vec![5, 7]),
            ordinals: [0, 1].into_iter().chain([MISSING; 62]).collect(),
            present: Array(vec![0b11]),
            postings: Lists::from_pairs(2, || [(0, 0), (1, 1)].into_iter()),
            frequent: Array(frequent.into()),
            bitmaps: Array(vec![0b01, 0b10]),
            presence: [Presence { maps: Array(vec![1, 1]), spans: Array(vec![[0, 2]]) }, Presence::default()],
            ..Column::default()
        };
        let field = Field { name: "size".into(), kind: FieldType::Integer, list: false, indexed: true, present };
        let bytes = rkyv::to_bytes::<Failure>(&column).unwrap();
        rkyv::access::<ArchivedColumn, Failure>(&bytes).unwrap().is_sound(&field, 2, [1, 0], false)
    }

    #[test]
    fn frequent_values_rise_and_no_more_points_hold_a_value_than_exist() {
        assert!(is_sound([0, 1], 2));
        assert!(!is_sound([1, 1], 2) && !is_sound([1, 0], 2) && !is_sound([0, 1], 3));
    }
}
