//! The rows that one shard keeps of an input that all shards read: its own, and a few
//! [type samples](super::type_samples).

use std::borrow::Cow;
use std::hash::BuildHasher;

use fiber_common::archive::Stamp;
use fiber_common::quoted::quoted;
use fiber_common::shard::{self, Shard};
use foldhash::HashSet;
use foldhash::quality::FixedState;

use super::Request;
use super::screen::Unscreened;
use super::type_samples::{BatchTraits, TypeSamples};
use super::{fingerprint, ids};
use crate::dataset::Texts;
use crate::input::fields::spelled;
use crate::input::formats::MatrixSummary;
use crate::input::rows::{Batch, Origin};
use crate::input::{InputArgs, InputError};

/// What can be learned of a batch without the batches before it, and so on any thread.
pub(super) struct BatchSummary {
    sum: crc32fast::Hasher,
    batch_traits: BatchTraits,
}

impl BatchSummary {
    pub(super) fn of(batch: &Batch, args: &InputArgs) -> Self {
        Self { sum: fingerprint::of_batch(batch), batch_traits: BatchTraits::of(batch, args) }
    }
}

/// Chooses the rows that one shard keeps, as the batches go by.
pub struct ShardRows<'a> {
    shard: Shard,
    request: Request<'a>,
    /// The summary of the file of vectors that the rows go with, if there is one.
    paired: MatrixSummary,
    blank_rows_are_points: bool,
    read: Progress,
}

#[derive(Default)]
struct Progress {
    /// Rows that have a number.
    rows: usize,
    blank_rows: usize,
    /// The numbers of the rows kept.
    kept: Vec<usize>,
    /// The column of ids, or its absence, once the first sound rows have settled that.
    id_column: Option<Option<String>>,
    /// A hash of each sound row's id, kept only with `--skip-invalid`. A row that repeats an id is then left out,
    /// so it must not serve as a type sample.
    ids: HashSet<u64>,
    samples: TypeSamples,
    sum: crc32fast::Hasher,
}

impl<'a> ShardRows<'a> {
    /// Starts with no row read.
    pub fn new(shard: Shard, request: Request<'a>) -> Self {
        Self {
            shard,
            request,
            paired: MatrixSummary::default(),
            blank_rows_are_points: false,
            read: Progress::default(),
        }
    }

    /// Notes that the rows to come describe the vectors of a separate file.
    pub fn pair_with(&mut self, summary: MatrixSummary) {
        self.paired = summary;
    }

    /// Forgets the rows so far. Blank ones will now have numbers.
    pub fn start_again_with_blank_rows(&mut self) {
        self.read = Progress::default();
        self.blank_rows_are_points = true;
    }

    /// How many rows have been given a number, in all shards.
    pub fn rows(&self) -> usize {
        self.read.rows
    }

    /// How many blank rows have been passed over without a number.
    pub fn blank_rows(&self) -> usize {
        self.read.blank_rows
    }

    /// The numbers of the rows kept, rising.
    pub fn kept(&self) -> &[usize] {
        &self.read.kept
    }

    /// Chooses among vectors that have no table. As with a table, the first sound and the first broken one stay too.
    pub fn select_without_table(&mut self, rows: usize) {
        let broken = &self.paired.broken;
        let samples = [broken.first().copied(), (0..rows).find(|row| broken.binary_search(row).is_err())];
        let is_kept = |row: &usize| samples.contains(&Some(*row)) || self.shard.holds(&row.to_string());
        self.read.kept = (0..rows).filter(is_kept).collect();
        self.read.rows = rows;
    }

    /// Leaves in the next batch only the rows to keep. `dimensions` is zero where its rows have no vectors.
    pub(super) fn select(
        &mut self,
        batch: &mut Batch,
        summary: &BatchSummary,
        dimensions: usize,
    ) -> Result<(), String> {
        self.read.sum.combine(&summary.sum);
        if self.blank_rows_are_points {
            batch.blank.clear();
        }
        self.read.blank_rows += batch.blank.len();
        if self.read.id_column.is_none() && batch.lines.len() > batch.blank.len() + batch.faults.len() {
            self.read.id_column = Some(self.choose_ids(batch)?);
        }
        let mut is_sound: Vec<bool> = batch.vectors().map(|vector| vector.len() == dimensions).collect();
        batch.faults.iter().for_each(|&(row, _)| is_sound[row] = false);

        let Self { shard, request, paired, read, .. } = self;
        let ids = read.id_column.as_ref().and_then(Option::as_deref).map(|name| spelled_ids(batch, name));
        let mut sampler = read.samples.sampler(&summary.batch_traits);
        let mut keep = vec![false; batch.lines.len()];
        for row in (0..keep.len()).filter(|row| batch.blank.binary_search(row).is_err()) {
            let id = ids.as_ref().map_or_else(|| read.rows.to_string().into(), |ids| Cow::Borrowed(&*ids[row]));
            let is_sound = is_sound[row] && !id.is_empty() && paired.broken.binary_search(&read.rows).is_err();
            let may_repeat = is_sound && ids.is_some() && request.args.skip_invalid;
            let is_repeat = may_repeat && !read.ids.insert(FixedState::default().hash_one(shard::stem(&id)));
            keep[row] = !is_repeat && sampler.is_sample(row, is_sound) || shard.holds(&id);
            read.kept.extend(keep[row].then_some(read.rows));
            read.rows += 1;
        }
        drop(ids);
        batch.retain(&keep);
        Ok(())
    }

    fn choose_ids(&self, batch: &Batch) -> Result<Option<String>, String> {
        let read = batch.columns.iter().filter(|cells| !cells.ignored);
        let candidates: Vec<_> = read.map(|cells| (cells.name.as_str(), !cells.rows.is_empty())).collect();
        match (ids::id_column(&candidates, self.request.args, self.request.ids_by_name), &self.request.args.id) {
            // The column that `--id` names may still appear in a later batch.
            (Err(_), Some(named)) => Ok(Some(named.clone())),
            (chosen, _) => Ok(chosen?.map(str::to_owned)),
        }
    }

    /// The kept rows' numbers as ids, unless they have ids of their own, and the shard's stamp.
    pub fn finish(self, points: &Unscreened) -> Result<(Option<Texts>, Stamp), InputError> {
        let Self { shard, request, paired, read: Progress { kept, id_column, mut sum, .. }, .. } = self;
        let refuse =
            |problem| InputError::at(request.args.metadata.as_ref().unwrap_or(&request.args.input).display(), problem);
        let found = ids::id_column(&ids::candidates(&points.table.columns), request.args, request.ids_by_name)
            .map_err(refuse)?;
        if let Some(name) = found.filter(|&found| id_column.is_some_and(|chosen| chosen.as_deref() != Some(found))) {
            return Err(refuse(format!(
                "the ids are in {}, which the first rows lack, and a shard must know from the start; name it with --id",
                quoted(name)
            )));
        }
        sum.combine(&paired.sum);
        let stamp = Stamp { shard, input: sum.finalize(), settings: fingerprint::of_settings(&request) };
        Ok((found.is_none().then(|| kept.iter().map(usize::to_string).collect()), stamp))
    }
}

/// The id of each row, which is empty where the row has none.
fn spelled_ids<'b>(batch: &'b Batch, column: &str) -> Vec<Cow<'b, str>> {
    let mut ids = vec![Cow::Borrowed(""); batch.lines.len()];
    for cells in batch.columns.iter().filter(|cells| cells.name == column) {
        for (&row, tagged) in cells.rows.iter().zip(cells.tagged.iter()) {
            ids[row as usize] = spelled(Origin::untag(tagged));
        }
    }
    ids
}
