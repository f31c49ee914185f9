//! One field: its sorted values, and the ways from points to values and back.
//!
//! A value is known by its *ordinal*, its position among the field's values. Every test of a filter is a set of ranges
//! of ordinals.
//!
//! A dense column has a *row* for every point. A sparse one has rows only for its [`Holders`], and nothing whose size
//! follows the number of points.

use std::io;

use bytemuck::cast_slice;
use rkyv::{Archive, Serialize};

use super::array::Array;
use super::atlas::Tier;
use super::contents::Contents;
use super::holders::Holders;
use super::lists::{Lists, all_below};
use super::sections::{Kind, Section, Tag, Temperature};
use super::short_codes::Runs;
use super::texts::Texts;

/// The values of a field.
pub static VALUES: ColumnKinds = ColumnKinds {
    runs: Some(Kind::optional("values.runs", 1)),
    ..ColumnKinds::required(["values", "values.holders", "values.dictionary"])
};
/// The number of each object in a list of objects.
pub static OBJECTS: ColumnKinds = ColumnKinds::required(["objects", "objects.holders", "objects.dictionary"]);
/// An [`Owner`](crate::objects::Owner) for each value of a field that lies within such a list.
pub static OWNERS: ColumnKinds = ColumnKinds::required(["owners", "owners.holders", "owners.dictionary"]);

/// The sections of a column that plays one part.
pub struct ColumnKinds {
    pub(crate) arrays: Kind<Column>,
    /// Only a sparse column has it.
    pub(crate) holders: Kind<Holders>,
    /// Only a column of long text has it.
    pub(crate) dictionary: Kind<Array<u8>>,
    /// Only a column by which filters choose points can have it.
    pub runs: Option<Kind<Runs>>,
}

impl ColumnKinds {
    const fn required([arrays, holders, dictionary]: [&'static str; 3]) -> Self {
        Self {
            arrays: Kind::required(arrays, 1),
            holders: Kind::required(holders, 1),
            dictionary: Kind::required(dictionary, 1),
            runs: None,
        }
    }

    pub(crate) fn tags(&self) -> [Tag; 3] {
        [self.arrays.tag, self.holders.tag, self.dictionary.tag]
    }

    /// The sections of a column about a field or a list of objects. Long text is compressed here.
    pub fn sections(&self, name: &str, mut column: Column, holders: Option<Holders>) -> io::Result<Contents> {
        let mut contents = Contents::default();
        let dictionary = column.texts.compress_if_long()?;
        let is_indexed = !column.postings.starts.is_empty();
        let temperature = text_temperature(dictionary.is_some(), is_indexed || column.texts.is_blank());
        contents.add(&self.arrays, name, temperature, column);
        if let Some(holders) = holders {
            contents.add(&self.holders, name, Temperature::Hot, holders);
        }
        if let Some(dictionary) = dictionary {
            contents.add(&self.dictionary, name, Temperature::Hot, Array(dictionary));
        }
        Ok(contents)
    }
}

/// That of a column's text. Short text `is_kept` in memory if filters read it, or if there is none.
pub(crate) fn text_temperature(is_long: bool, is_kept: bool) -> Temperature {
    match (is_long, is_kept) {
        (true, _) => Temperature::Cold,
        (_, true) => Temperature::Hot,
        _ => Temperature::Warm,
    }
}

/// The ordinal of no value.
pub const MISSING: u32 = u32::MAX;

/// The paper's inverted index at one level of the atlas: the groups in which a field's values occur.
#[derive(Archive, Serialize, Default)]
pub struct Presence {
    /// For each frequent value, a bit per group in whole words. A rare value's postings are its own map.
    pub maps: Array<u64>,
    /// The lowest ordinal in each group, and one past the highest. Only a dense column has them.
    pub spans: Array<[u32; 2]>,
}

/// A bitmap has a bit per point, in whole words.
#[derive(Archive, Serialize, Default)]
pub struct Column {
    /// The values of a text field, sorted by their bytes.
    pub texts: Texts,
    /// The sort values of any other: sorted, or for places as [`super::arrange_places`] leaves them.
    pub sort_values: Array<i128>,
    /// For a field that is no list, each row's ordinal. A dense column's are padded with [`MISSING`] to whole words.
    pub ordinals: Array<u32>,
    /// For a list field, each row's ordinals as given.
    pub lists: Lists,
    /// In a dense column, the bitmap of the points that hold a value. From here on, all is empty if the field is not indexed.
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

impl Section for Column {
    fn bulk(column: &ArchivedColumn) -> &[u8] {
        column.texts.joined()
    }
}

/// What the schema says of a column.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub(super) is_text: bool,
    pub(super) is_list: bool,
    pub(super) is_indexed: bool,
}

/// The rows that a column has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rows {
    OfHolders(usize),
    OfEveryPoint,
}

impl ArchivedColumn {
    pub(crate) fn distinct(&self) -> usize {
        self.texts.len() + self.sort_values.len()
    }

    /// The position of a frequent value among those, and its bitmap.
    #[inline]
    pub(crate) fn bitmap(&self, ordinal: u32) -> Option<(usize, &[u64])> {
        let at = self.frequent.binary_search(&ordinal).ok()?;
        let words = self.bitmaps.len() / self.frequent.len();
        Some((at, &self.bitmaps[at * words..][..words]))
    }

    /// The groups that hold the frequent value at a position.
    #[inline]
    pub(crate) fn presence_map(&self, tier: Tier, at: usize) -> &[u64] {
        let maps = &self.presence[tier as usize].maps;
        let words = maps.len() / self.frequent.len();
        &maps[at * words..][..words]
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

    /// Its texts are checked apart, and first.
    pub(super) fn is_sound(&self, shape: Shape, rows: Rows, points: usize, groups: [usize; 2]) -> bool {
        let (words, distinct) = (points.div_ceil(64), self.distinct());
        let is_dense = rows == Rows::OfEveryPoint;
        let typed = if shape.is_text { self.sort_values.is_empty() } else { self.texts.len() == 0 };
        let has_ordinals = |len: usize| {
            self.ordinals.len() == len
                && self.ordinals.iter().all(|&ordinal| ordinal == MISSING || (ordinal as usize) < distinct)
        };
        let forward = match rows {
            Rows::OfHolders(rows) if shape.is_list => self.lists.is_sound(rows, distinct),
            Rows::OfHolders(rows) => has_ordinals(rows),
            Rows::OfEveryPoint if shape.is_list => self.lists.is_sound(points, distinct),
            Rows::OfEveryPoint => has_ordinals(words * 64),
        };
        let inverted = || {
            (!is_dense || self.present.len() == words)
                && self.postings.is_sound(distinct, points)
                && all_below(&self.frequent, distinct)
                && self.frequent.is_sorted_by(|a, b| a < b)
                && self.bitmaps.len() == self.frequent.len() * words
                && self.presence.iter().zip(groups).all(|(presence, groups)| {
                    presence.maps.len() == self.frequent.len() * groups.div_ceil(64)
                        && (!is_dense || presence.spans.len() == groups)
                })
        };
        typed && distinct < MISSING as usize && forward && (!shape.is_indexed || inverted())
    }
}

#[cfg(test)]
mod tests {
    use rkyv::rancor::Failure;

    use super::*;

    /// Whether a column is accepted in which each of two points has its own value.
    fn is_sound(frequent: [u32; 2], rows: Rows) -> bool {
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
        let shape = Shape { is_text: false, is_list: false, is_indexed: true };
        let bytes = rkyv::to_bytes::<Failure>(&column).unwrap();
        rkyv::access::<ArchivedColumn, Failure>(&bytes).unwrap().is_sound(shape, rows, 2, [1, 0])
    }

    #[test]
    fn frequent_values_rise_and_each_row_has_an_ordinal() {
        assert!(is_sound([0, 1], Rows::OfEveryPoint));
        assert!(!is_sound([1, 1], Rows::OfEveryPoint) && !is_sound([1, 0], Rows::OfEveryPoint));
        assert!(!is_sound([0, 1], Rows::OfHolders(2)));
    }
}
