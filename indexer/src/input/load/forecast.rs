//! Estimates the size of an input from its headers and its first rows, and refuses one whose build would not fit.

use std::collections::VecDeque;

use bytesize::ByteSize;
use fiber_common::shard::MAX_SHARDS;

use super::{MemoryLimit, Request};
use crate::input::InputError;
use crate::input::formats::{Extent, Matrix, Part};
use crate::input::rows::Batch;
use crate::peak::peak_bytes;

/// Batches that make a sample. A decompressor reads ahead, which would distort a smaller one.
const SAMPLE: usize = 4;
/// The share of the limit that a suggested shard may fill, since the sample may be off and shards are not equal.
const FILL: f64 = 0.9;

/// What has been seen of an input, and what is known of the rest.
pub struct Forecast<'a> {
    request: Request<'a>,
    /// The rows of the file of vectors that the table goes with.
    paired_rows: Option<u64>,
    dimensions: u64,
    /// The size of each file that has not been started.
    extents: VecDeque<Extent>,
    /// The rows in the files whose format counts them.
    counted_rows: u64,
    /// The total length of the other files.
    uncounted_bytes: u64,
    is_in_counted_file: bool,
    /// The rows read so far from files that do not count them.
    sampled_rows: u64,
    /// The bytes read from such files before the current one.
    sampled_bytes_before: u64,
    /// The bytes read from the current file, if it is such a file.
    sampled_bytes_in_file: u64,
    batches: usize,
    rows: u64,
    metadata_bytes: u64,
}

impl<'a> Forecast<'a> {
    /// For a table with its own vectors, or for those of `matrix`.
    pub fn new(request: Request<'a>, matrix: Option<&Matrix>) -> Self {
        Self {
            request,
            paired_rows: matrix.map(|matrix| matrix.rows() as u64),
            dimensions: matrix.map_or(0, |matrix| matrix.dimensions() as u64),
            extents: VecDeque::new(),
            counted_rows: 0,
            uncounted_bytes: 0,
            is_in_counted_file: false,
            sampled_rows: 0,
            sampled_bytes_before: 0,
            sampled_bytes_in_file: 0,
            batches: 0,
            rows: 0,
            metadata_bytes: 0,
        }
    }

    /// Learns the size of each file to come.
    pub(super) fn measure_files(&mut self, parts: &[Part]) {
        if self.request.memory.is_some() && self.paired_rows.is_none() {
            self.extents = parts.iter().map(Part::extent).collect();
        }
        for extent in &self.extents {
            match *extent {
                Extent::Rows(rows) => self.counted_rows = self.counted_rows.saturating_add(rows),
                Extent::Bytes(bytes) => self.uncounted_bytes += bytes,
                Extent::Unknown => {}
            }
        }
    }

    /// The batches that follow are the next file's.
    pub(super) fn start_file(&mut self) {
        self.is_in_counted_file = matches!(self.extents.pop_front(), Some(Extent::Rows(_)));
        self.sampled_bytes_before += std::mem::take(&mut self.sampled_bytes_in_file);
    }

    /// Takes in a batch that ends `bytes_read` into its file. The forecast is judged again with each, so that a pipe, or
    /// a file whose first rows mislead, is still stopped before the memory runs out.
    pub(super) fn add(&mut self, batch: &Batch, dimensions: usize, bytes_read: u64) -> Result<(), InputError> {
        let rows = batch.lines.len() as u64;
        // A value is charged its text and 8 bytes, one of which is the origin that `tagged` already counts.
        let values = batch.columns.iter().map(|cells| (cells.tagged.bytes() + 7 * cells.rows.len()) as u64);
        self.metadata_bytes += values.sum::<u64>();
        self.batches += 1;
        self.rows += rows;
        self.dimensions = self.dimensions.max(dimensions as u64);
        if !self.is_in_counted_file {
            self.sampled_rows += rows;
            self.sampled_bytes_in_file = bytes_read;
        }
        if self.batches < SAMPLE { Ok(()) } else { self.check(self.expected_rows()) }
    }

    /// The rows of the whole input, and how a message qualifies that number.
    fn expected_rows(&self) -> (u64, &'static str) {
        let rows = self.sampled_rows;
        let bytes = self.sampled_bytes_before + self.sampled_bytes_in_file;
        match (self.paired_rows, self.uncounted_bytes) {
            (Some(rows), _) => (rows, ""),
            (None, 0) if rows == 0 => (self.counted_rows, ""),
            (None, 0) => (self.counted_rows.saturating_add(rows), "at least "),
            (None, all) => {
                let uncounted = rows as f64 * (all as f64 / bytes.max(1) as f64).max(1.0);
                (self.counted_rows.saturating_add(uncounted as u64), "about ")
            }
        }
    }

    /// Judges a file of vectors before any of its metadata has been seen.
    pub fn check_vectors(&self) -> Result<(), InputError> {
        self.check(self.expected_rows())
    }

    /// Judges an input whose tables have been read to their end.
    pub fn check_all(&self) -> Result<(), InputError> {
        let points = self.paired_rows.unwrap_or(self.rows);
        self.check((points, ""))?;
        if self.request.memory.is_some() {
            tracing::info!("memory: the build will take about {}", ByteSize(self.peak(points, self.shards())));
        }
        Ok(())
    }

    fn shards(&self) -> u16 {
        self.request.shard.map_or(1, |shard| shard.count())
    }

    fn peak(&self, points: u64, shards: u16) -> u64 {
        let points = points.div_ceil(shards.into());
        let metadata_bytes = points as f64 * self.metadata_bytes as f64 / self.rows.max(1) as f64;
        peak_bytes(points, self.dimensions, self.request.precision, metadata_bytes as u64)
    }

    fn check(&self, (points, about): (u64, &str)) -> Result<(), InputError> {
        let (limit, holder, advice) = match self.request.memory {
            Some(MemoryLimit::Free(bytes)) if self.request.args.is_update() => {
                (bytes, "this machine or its cgroup has", "")
            }
            Some(MemoryLimit::Free(bytes)) => {
                (bytes, "this machine or its cgroup has", "; --max-memory overrules this check")
            }
            Some(MemoryLimit::Given(bytes)) => (bytes, "--max-memory allows", ""),
            None => return Ok(()),
        };
        let need = self.peak(points, self.shards());
        if need <= limit {
            return Ok(());
        }
        let fits = |&shards: &u16| self.peak(points, shards) as f64 <= FILL * limit as f64;
        let way_out = match (self.shards()..=MAX_SHARDS).find(fits) {
            _ if self.request.args.is_update() => {
                "Split it into several updates, or give this one more memory".to_owned()
            }
            Some(shards) => format!(
                "Build {shards} shards or more, here with --shards {shards} or on several machines with --shard \
                 I/{shards} --index-version NAME, or give the build more memory"
            ),
            None => "No number of shards would fit in that: give the build more memory".to_owned(),
        };
        let built = self.request.shard.map_or("the build".to_owned(), |shard| format!("shard {shard}"));
        let problem = format!(
            "it holds {about}{points} points of {} dimensions, so {built} would take about {} of memory, and {holder} {}. \
             {way_out}{advice}",
            self.dimensions,
            ByteSize(need),
            ByteSize(limit)
        );
        Err(InputError::at(self.request.args.input.display(), problem))
    }
}
