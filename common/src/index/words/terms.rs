//! The sorted terms of a word index, each stored as its difference from the one before.

use std::cmp::Ordering;
use std::ops::Range;

use rkyv::{Archive, Serialize};

use super::postings::block_count;
use super::varint;
use crate::index::array::Array;

/// The first of so many terms is stored whole.
const GROUP: usize = 32;

#[derive(Archive, Serialize, Default)]
pub(super) struct Terms {
    /// The [`prefix`] of each group's first term.
    prefixes: Array<u64>,
    /// Where each group starts among the entries, the postings and the blocks.
    starts: Array<[u64; 3]>,
    /// For each term: the bytes that it shares with the one before, the length and the bytes of the rest, how many points
    /// have it, and the length of its postings.
    entries: Array<u8>,
}

/// Where a term's postings lie.
pub(super) struct Found {
    pub(super) holders: u32,
    pub(super) bytes: Range<usize>,
    pub(super) blocks: Range<usize>,
}

/// The first eight bytes, which order as the terms do.
fn prefix(term: &[u8]) -> u64 {
    term.iter().take(8).enumerate().fold(0, |prefix, (at, &byte)| prefix | u64::from(byte) << (56 - 8 * at))
}

fn shared(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// Takes terms in their order.
#[derive(Default)]
pub(super) struct TermWriter<'a> {
    pub(super) terms: Terms,
    last: &'a [u8],
    count: usize,
}

impl<'a> TermWriter<'a> {
    pub(super) fn push(&mut self, term: &'a [u8], Found { holders, bytes, blocks }: Found) {
        let Terms { prefixes, starts, entries: Array(entries) } = &mut self.terms;
        if self.count.is_multiple_of(GROUP) {
            prefixes.0.push(prefix(term));
            starts.0.push([entries.len(), bytes.start, blocks.start].map(|start| start as u64));
            self.last = &[];
        }
        let shared = shared(self.last, term);
        varint::write(entries, shared as u64);
        varint::write(entries, (term.len() - shared) as u64);
        entries.extend_from_slice(&term[shared..]);
        varint::write(entries, holders.into());
        varint::write(entries, bytes.len() as u64);
        (self.last, self.count) = (term, self.count + 1);
    }
}

/// Takes the start of an entry: how many bytes its term shares, and the rest of that.
#[inline]
fn read_term<'a>(entries: &mut &'a [u8]) -> Option<(usize, &'a [u8])> {
    let shared = varint::read(entries) as usize;
    let len = varint::read(entries) as usize;
    Some((shared, entries.split_off(..len).filter(|rest| !rest.is_empty())?))
}

impl ArchivedTerms {
    /// In an index of so many points.
    pub(super) fn find(&self, term: &[u8], points: u32) -> Option<Found> {
        let own = prefix(term);
        let low = self.prefixes.partition_point(|&first| first < own);
        let tied = self.prefixes[low..].partition_point(|&first| first == own);
        let is_reached = |&[start, ..]: &[u64; 3]| {
            let first = self.entries.get(start as usize..).and_then(|mut entries| read_term(&mut entries));
            first.is_some_and(|(_, first)| first <= term)
        };
        let group = (low + self.starts.get(low..low + tied)?.partition_point(is_reached)).checked_sub(1)?;
        let [start, mut bytes, mut blocks] = self.starts.get(group)?.map(|start| start as usize);
        let mut entries = self.entries.get(start..)?;
        // How much of the wanted term the last one had.
        let mut matched = 0;
        for _ in 0..GROUP {
            let (kept, rest) = read_term(&mut entries)?;
            let holders = varint::read(&mut entries) as u32;
            let ends = (
                bytes.checked_add(varint::read(&mut entries) as usize)?,
                blocks.checked_add(block_count(holders, points))?,
            );
            match kept.cmp(&matched).then_with(|| term[matched..].cmp(rest)) {
                Ordering::Equal => return Some(Found { holders, bytes: bytes..ends.0, blocks: blocks..ends.1 }),
                Ordering::Less => return None,
                Ordering::Greater if kept == matched => matched += shared(&term[matched..], rest),
                Ordering::Greater => {}
            }
            (bytes, blocks) = ends;
        }
        None
    }
}
