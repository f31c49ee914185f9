//! Many lists of numbers in one array.

use std::ops::Range;

use rkyv::{Archive, Serialize};

use super::Array;
use super::sections::{Kind, Section};

/// Each point's neighbours, in the α-kNN graph or in one that the build was given. The [leading](super::leading_edges) ones
/// come first.
pub static GRAPH: Kind<Lists> = Kind::required("graph", 1);

impl Section for Lists {
    fn bulk(lists: &ArchivedLists) -> &[u8] {
        bytemuck::cast_slice(&lists.items)
    }
}

pub(super) fn all_below(values: &[u32], limit: usize) -> bool {
    values.iter().copied().max().is_none_or(|largest| (largest as usize) < limit)
}

/// List `i` is `items[starts[i]..starts[i + 1]]`.
#[derive(Archive, Serialize, Default)]
pub struct Lists {
    /// One more than there are lists.
    pub starts: Array<u64>,
    /// List after list.
    pub items: Array<u32>,
}

impl Lists {
    /// Sorts `(list, item)` pairs into `count` lists, keeping their order within each.
    pub fn from_pairs<I: Iterator<Item = (u32, u32)>>(count: usize, pairs: impl Fn() -> I) -> Self {
        let mut starts = vec![0u64; count + 2];
        pairs().for_each(|(list, _)| starts[list as usize + 2] += 1);
        (2..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let mut items = vec![0; starts[count + 1] as usize];
        pairs().for_each(|(list, item)| {
            let next = &mut starts[list as usize + 1];
            items[*next as usize] = item;
            *next += 1;
        });
        starts.pop();
        Self { starts: Array(starts), items: Array(items) }
    }

    /// The lists of some parts, in order. Each part is freed as it is copied.
    pub fn concat(parts: Vec<Self>) -> Self {
        let (mut starts, mut items) = (vec![0], Vec::with_capacity(parts.iter().map(|part| part.items.len()).sum()));
        for part in parts {
            starts.extend(part.starts.iter().skip(1).map(|end| items.len() as u64 + end));
            items.extend_from_slice(&part.items);
        }
        Self { starts: Array(starts), items: Array(items) }
    }

    /// One list.
    pub fn get(&self, list: usize) -> &[u32] {
        &self.items[self.starts[list] as usize..self.starts[list + 1] as usize]
    }

    /// Appends a list.
    pub fn push(&mut self, list: impl IntoIterator<Item = u32>) {
        if self.starts.is_empty() {
            self.starts.0.push(0);
        }
        self.items.0.extend(list);
        self.starts.0.push(self.items.len() as u64);
    }
}

/// How long some lists are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Lengths {
    /// Of all together.
    pub total: u64,
    /// Of the shortest.
    pub least: u32,
    /// Of the longest.
    pub most: u32,
    /// The memory that they take.
    pub bytes: u64,
}

impl Lengths {
    /// Of both sets of lists together.
    pub fn join(self, other: Self) -> Self {
        Self {
            total: self.total + other.total,
            least: self.least.min(other.least),
            most: self.most.max(other.most),
            bytes: self.bytes + other.bytes,
        }
    }
}

impl ArchivedLists {
    pub(super) fn lengths(&self) -> Lengths {
        let each = || self.starts.windows(2).map(|ends| (ends[1] - ends[0]) as u32);
        let bytes = (size_of_val(&self.starts[..]) + size_of_val(&self.items[..])) as u64;
        let (least, most) = (each().min().unwrap_or(0), each().max().unwrap_or(0));
        Lengths { total: self.items.len() as u64, least, most, bytes }
    }

    #[inline]
    pub(crate) fn get(&self, list: usize) -> &[u32] {
        self.joined(list..list + 1)
    }

    /// Some consecutive lists, one after the other.
    #[inline]
    pub(crate) fn joined(&self, lists: Range<usize>) -> &[u32] {
        &self.items[self.starts[lists.start] as usize..self.starts[lists.end] as usize]
    }

    pub(super) fn is_sound(&self, lists: usize, item_limit: usize) -> bool {
        self.starts.len() == lists + 1
            && self.starts.is_sorted()
            && self.starts[lists] == self.items.len() as u64
            && all_below(&self.items, item_limit)
    }
}
