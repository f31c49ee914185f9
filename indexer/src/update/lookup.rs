//! Asks a version about ids, without loading it.

use fiber_common::archive::{ArchiveError, Excerpt, Manifest, Segment};
use fiber_common::index::Live;
use fiber_common::shard::shard_of;
use fiber_common::store::{Store, StoreError};
use fiber_common::twins::{are_twins, folded};
use foldhash::HashMap;

use crate::dataset::Texts;
use crate::input::IdList;

/// A spreadsheet writes a whole number of this many digits or more in exponent form, with so many decimals at most.
const LONG_NUMBER: usize = 12;
const KEPT_DECIMALS: usize = 5;

fn ask<T>(
    store: &Store,
    segment: &Segment,
    question: impl FnOnce(&mut Excerpt, &Live) -> Result<T, ArchiveError>,
) -> Result<T, StoreError> {
    let mut excerpt = store.excerpt(segment)?;
    segment.live().and_then(|live| question(&mut excerpt, &live)).map_err(|error| store.blame(&segment.key, error))
}

/// A segment, and some of its points, each with the position of its id among those that were asked for.
pub(super) type Located<'a> = (&'a Segment, Vec<(u32, usize)>);

/// The live points with some ids, in the segments that have any.
pub(super) fn locate<'a>(store: &Store, version: &'a Manifest, ids: &[&str]) -> Result<Vec<Located<'a>>, StoreError> {
    let mut by_shard = vec![Vec::new(); version.shards.len()];
    (0..ids.len()).for_each(|at| by_shard[shard_of(ids[at], version.shards.len() as u32) as usize].push(at));
    let mut located = Vec::new();
    for (segments, positions) in version.shards.iter().zip(by_shard).filter(|(_, positions)| !positions.is_empty()) {
        let own = Vec::from_iter(positions.iter().map(|&at| ids[at]));
        for segment in segments {
            let found = ask(store, segment, |excerpt, live| {
                let found = excerpt.find(&own)?.into_iter().zip(&positions);
                Ok(Vec::from_iter(
                    found.filter_map(|(point, &at)| Some((point.filter(|&point| live.contains(point))?, at))),
                ))
            })?;
            located.extend((!found.is_empty()).then_some((segment, found)));
        }
    }
    Ok(located)
}

/// Whether a live point has each id.
pub fn are_live(store: &Store, version: &Manifest, ids: &[&str]) -> Result<Vec<bool>, StoreError> {
    let mut are_live = vec![false; ids.len()];
    locate(store, version, ids)?.iter().flat_map(|(_, found)| found).for_each(|&(_, at)| are_live[at] = true);
    Ok(are_live)
}

/// The ids that a list means: each line that is a point's id as it stands, and otherwise its reading.
pub fn ids_meant(store: &Store, version: &Manifest, list: &IdList) -> Result<Texts, StoreError> {
    let lines = Vec::from_iter(list.doubtful.iter().map(|(line, _)| line.as_str()));
    let doubtful = list.doubtful.iter().zip(are_live(store, version, &lines)?);
    let meant = doubtful.filter_map(|((line, reading), is_live)| if is_live { Some(line) } else { reading.as_ref() });
    Ok(list.plain.iter().chain(meant.map(String::as_str)).collect())
}

/// Whether every id that a version stores is a whole number.
pub(super) fn has_whole_ids(store: &Store, version: &Manifest) -> Result<bool, StoreError> {
    let mut are_whole = true;
    for segment in version.segments() {
        let judge = |_, id: &str| are_whole &= is_digits(id.strip_prefix('-').unwrap_or(id));
        ask(store, segment, |excerpt, _| excerpt.for_each_id(judge))?;
    }
    Ok(are_whole)
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The digits of a whole number as they stand in exponent form, and its exponent.
fn rounded(digits: &str, decimals: usize) -> Option<(String, usize)> {
    let number: f64 = is_digits(digits).then(|| digits.parse().ok())??;
    // Adding a half breaks ties upwards, as spreadsheets do.
    let written = format!("{:.decimals$e}", number + if digits.len() > decimals + 1 { 0.5 } else { 0.0 });
    let (mantissa, exponent) = written.split_once('e')?;
    Some((mantissa.replace('.', "").trim_end_matches('0').to_owned(), exponent.parse().ok()?))
}

/// The same of a number such as `4.00123E+12`. A hexadecimal id such as `4e12` has neither its mark nor its sign.
fn in_exponent_form(id: &str) -> Option<(String, usize)> {
    let (mantissa, exponent) = id.split_once(['e', 'E']).filter(|_| id.contains(['.', ',', '+']))?;
    let (whole, decimals) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    let digits = Some([whole, decimals].concat()).filter(|digits| whole.len() == 1 && is_digits(digits))?;
    Some((digits.trim_end_matches('0').to_owned(), exponent.parse().ok()?)).filter(|(digits, _)| !digits.is_empty())
}

/// An id, and what a spreadsheet would have made of it.
fn spellings(id: &str) -> impl Iterator<Item = String> {
    let shortened = rounded(id, KEPT_DECIMALS).filter(|_| id.len() >= LONG_NUMBER).and_then(|(digits, exponent)| {
        let (whole, decimals) = digits.split_at_checked(1)?;
        Some(format!("{whole}{}{decimals}E+{exponent}", if decimals.is_empty() { "" } else { "." }))
    });
    [id.to_owned()].into_iter().chain(shortened)
}

/// Each of some ids that no point has, with a live point's id of which it is a near twin.
pub fn twins<'a>(store: &Store, version: &Manifest, ids: &[&'a str]) -> Result<Vec<(&'a str, String)>, StoreError> {
    let mut by_folded = HashMap::<String, Vec<(&str, String)>>::default();
    for (id, spelling) in ids.iter().flat_map(|&id| spellings(id).map(move |spelling| (id, spelling))) {
        by_folded.entry(folded(&spelling)).or_default().push((id, spelling));
    }
    let mut wanted = Vec::from_iter(by_folded.keys().map(String::as_str));
    wanted.sort_unstable();
    // No table finds a number by its first digits, so these are held against every id.
    let shortened = HashMap::from_iter(ids.iter().filter_map(|&id| Some((in_exponent_form(id)?, id))));
    let mut precisions = Vec::from_iter(shortened.keys().map(|(digits, _)| (digits.len() - 1).max(KEPT_DECIMALS)));
    precisions.extend(shortened.keys().map(|(digits, _)| digits.len() - 1));
    precisions.sort_unstable();
    precisions.dedup();

    let mut twins = Vec::new();
    for segment in version.segments().filter(|_| !ids.is_empty()) {
        ask(store, segment, |excerpt, live| {
            for (_, stored) in excerpt.find_folded(&wanted)?.into_iter().filter(|&(point, _)| live.contains(point)) {
                let alike = by_folded[&folded(&stored)].iter();
                let alike = alike.filter(|(_, spelling)| *spelling == stored || are_twins(spelling, &stored));
                twins.extend(alike.map(|&(id, _)| (id, stored.clone())));
            }
            if shortened.is_empty() {
                return Ok(());
            }
            excerpt.for_each_id(|point, stored| {
                let id = precisions.iter().find_map(|&decimals| shortened.get(&rounded(stored, decimals)?));
                twins.extend(id.filter(|_| live.contains(point)).map(|&id| (id, stored.to_owned())));
            })
        })?;
    }
    twins.sort_unstable();
    twins.dedup_by_key(|(id, _)| *id);
    Ok(twins)
}
