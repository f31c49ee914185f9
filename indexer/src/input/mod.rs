//! From users' files to a checked [`Dataset`].
//!
//! `rows` has the types that hold values as they were spelled. `formats` cuts a file into chunks and parses each into
//! those types. `load` runs the readers on every core, merges their rows into one table and screens them. `fields` then
//! gives each column a type, from all of its values.

mod args;
mod digits;
mod error;
mod fields;
mod formats;
mod id_list;
mod limits;
mod load;
mod messages;
mod patches;
mod remote;
mod rows;
mod source;
mod temporary;
mod vector_bytes;

use std::path::Path;

use clap::ValueEnum;
use fiber_common::archive::{Conventions, Recipe, Stamp};
use fiber_common::index::{Lists, Precision};
use fiber_common::schema::{Metric, Schema};
use fiber_common::shard::Shard;

pub use args::{Escapes, InputArgs, TypeOverride, declared};
pub use error::InputError;
pub use id_list::IdList;
pub use load::MemoryLimit;
pub use messages::Messages;
pub use patches::read_patch;
pub use vector_bytes::VectorBytes;

use crate::dataset::Dataset;
use formats::Unpacked;
use load::{Points, Request, ShardRows, read_points};
use remote::Local;

/// What the points are read for.
#[derive(Clone, Copy, Debug)]
pub struct Purpose<'a> {
    /// What the vectors must suit.
    pub metric: Metric,
    /// How they will be stored.
    pub precision: Precision,
    /// The schema of the version that this build will replace: its fields keep their types.
    pub previous: Option<&'a Schema>,
    /// Whose points are wanted, if not all.
    pub shard: Option<Shard>,
    /// An input whose build would take more is refused early.
    pub memory: Option<MemoryLimit>,
}

/// What was read of an input.
#[derive(Debug)]
pub struct Input {
    /// Its points, or those of one shard.
    pub dataset: Dataset,
    /// Present for a shard.
    pub stamp: Option<Stamp>,
    /// How it was read. The settings of the index are the defaults.
    pub recipe: Recipe,
    /// Every name in its table, also those of objects and of columns that are no fields.
    pub names: Vec<String>,
}

/// Reads and checks the points that `args` names, on the current rayon pool.
pub fn read(args: &InputArgs, purpose: Purpose) -> Result<Input, InputError> {
    let Purpose { metric, precision, previous, shard, memory } = purpose;
    let local_input = Local::of(&args.input)?;
    let local_metadata = args.metadata.as_deref().map(Local::of).transpose()?;
    let metadata = local_metadata.as_ref().map(|local| &local.source);
    // From here on, files are opened through their sources, and the paths in `args` only name them in messages.
    let args = &InputArgs {
        input: local_input.source.name().to_owned(),
        metadata: metadata.map(|source| source.name().to_owned()),
        ..args.clone()
    };
    let unpacked = Unpacked::of(&local_input.source, args)?;
    // In a bundle, `--vector` names an array and no column.
    let args = &InputArgs { vector: args.vector.clone().filter(|_| unpacked.is_none()), ..args.clone() };
    let benchmark = formats::benchmark_files(&local_input.source);
    let (input, payloads) = match (&unpacked, &benchmark) {
        (Some(Unpacked { vectors, columns, .. }), _) | (_, Some((vectors, columns))) => (vectors, columns.as_ref()),
        (None, None) => (&local_input.source, None),
    };
    // A benchmark's answers name points by row, whatever its payloads hold.
    let ids_by_name = benchmark.is_none() || args.metadata.is_some();
    let vector_names = rows::VECTOR_NAMES;
    let request =
        Request { args, previous, metric, precision, vector_names, with_fields: true, ids_by_name, shard, memory };
    let mut shard_rows = shard.map(|shard| ShardRows::new(shard, request));
    let mut points = read_points(input, metadata.or(payloads), &request, shard_rows.as_mut())?;
    let (numbers, stamp) = shard_rows.map(|shard_rows| shard_rows.finish(&points)).transpose()?.unzip();
    let ids = load::take_ids(&mut points, args, ids_by_name)?;
    let id_column = ids.as_ref().map(|ids| ids.column.clone());
    let has_whole_ids = Some(ids.as_ref().is_none_or(|ids| ids.are_whole));
    let ids = ids.map(|ids| ids.texts).or(numbers.flatten());
    let Points { dimensions, vectors, ids, table } = points.screened(ids, args.skip_invalid)?;
    if let Some(forms) = vector_bytes::floats_in_bytes(&vectors, dimensions).filter(|_| args.vector_bytes.is_none()) {
        let remark =
            format!("each byte is read as a coordinate, but they look like floats; if so, pass --vector-bytes {forms}");
        error::warn(input, remark);
    }
    let vector_column = unpacked.as_ref().map(|unpacked| unpacked.name.clone()).or(table.vector_column.clone());
    let types = args.type_flags().chain(table.left_out.iter().map(|name| format!("{name}=skip"))).collect();
    let text = table.form.clone();
    let fields::Typed { columns, pairing, names, separators, has_decimal_comma, conventions } =
        fields::typed(table, args, previous)?;
    let vector_bytes = args.vector_bytes.and_then(|form| Some(form.to_possible_value()?.get_name().to_owned()));
    let conventions = Conventions { has_whole_ids, vector_bytes, text, has_decimal_comma, fields: conventions };
    let has_ids = id_column.is_some();
    let recipe = Recipe { has_ids, id_column, vector_column, types, separators, conventions, ..Recipe::default() };
    let mut dataset = Dataset { dimensions, vectors, ids, columns, pairing };
    if let Some(shard) = shard {
        // The fields have their types, so the type samples that belong to other shards can go.
        dataset.retain(&dataset.ids.iter().map(|id| shard.holds(id)).collect::<Vec<_>>());
        if dataset.ids.is_empty() {
            let problem = format!("no point's id falls to shard {shard}, and a shard needs one; build fewer shards");
            return Err(InputError::at(args.input.display(), problem));
        }
    }
    Ok(Input { dataset, stamp, recipe, names })
}

/// Reads query vectors, row after row, from any file that [`read`] takes or from a benchmark's `tests.jsonl`.
pub fn read_queries(path: &Path, dimensions: usize) -> Result<Vec<f32>, InputError> {
    let local = Local::of(path)?;
    let args = InputArgs::new(local.source.name());
    let names = [&["query"], rows::VECTOR_NAMES].concat();
    let request = Request {
        args: &args,
        previous: None,
        metric: Metric::Dot,
        precision: Precision::F32,
        vector_names: &names,
        with_fields: false,
        ids_by_name: false,
        shard: None,
        memory: None,
    };
    let unpacked = Unpacked::of(&local.source, &args)?;
    let source = unpacked.as_ref().map_or(&local.source, |unpacked| &unpacked.vectors);
    let queries = read_points(source, None, &request, None)?.screened(None, false)?;
    if queries.dimensions != dimensions {
        let problem = format!(
            "the queries have {} dimensions and the points have {dimensions}; embed both with the same model",
            queries.dimensions
        );
        return Err(InputError::at(&local.source, problem));
    }
    Ok(queries.vectors)
}

/// Reads a NumPy matrix that lists the neighbours of each of `points` input rows.
pub fn read_graph(path: &Path, points: usize) -> Result<Lists, InputError> {
    formats::read_graph(&Local::of(path)?.source, points)
}
