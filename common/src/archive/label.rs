//! What an archive says of itself, outside its sections.

use rkyv::api::high::{HighDeserializer, HighValidator};
use rkyv::bytecheck::CheckBytes;
use rkyv::rancor::BoxedError;
use rkyv::util::AlignedVec;
use rkyv::{Archive, Deserialize, Serialize};

use super::conventions::Conventions;
use super::error::{ArchiveError, malformed};
use super::header::{Header, Identity, Stamp};
use crate::index::Precision;
use crate::schema::Schema;
use crate::shard::Shard;

/// Reads a small rkyv archive, which may lie at any offset.
pub(crate) fn deserialized<T: Archive>(bytes: &[u8]) -> Result<T, ArchiveError>
where
    T::Archived: for<'a> CheckBytes<HighValidator<'a, BoxedError>> + Deserialize<T, HighDeserializer<BoxedError>>,
{
    let mut aligned = AlignedVec::<16>::new();
    aligned.extend_from_slice(bytes);
    rkyv::from_bytes::<T, BoxedError>(&aligned).map_err(malformed)
}

/// What a build was told or found out, and its updates and compactions take over.
#[derive(Clone, Debug, PartialEq, Archive, Serialize, Deserialize)]
pub struct Recipe {
    /// Whether the input had ids, and its rows were not simply numbered.
    pub has_ids: bool,
    /// The column that held the ids.
    pub id_column: Option<String>,
    /// The column or the array that held the vectors.
    pub vector_column: Option<String>,
    /// Each `--field` and `--type`, and a `skip` for each further embedding.
    pub types: Vec<String>,
    /// What parted the elements of each list that was written without brackets. A few rows may not show it.
    pub separators: Vec<(String, char)>,
    /// How else its input was spelled.
    pub conventions: Conventions,
    /// `--model`.
    pub model: Option<String>,
    /// `--precision`.
    pub precision: Precision,
    /// `--clusters`.
    pub clusters: Option<u32>,
    /// `--atlas two-level`.
    pub has_regions: bool,
    /// `--neighbours`.
    pub neighbours: u32,
    /// `--max-degree`.
    pub max_degree: u32,
    /// `--alpha`.
    pub alpha: f32,
    /// `--seed`.
    pub seed: u64,
    /// `--run-bytes`.
    pub run_bytes: Option<u32>,
}

impl Default for Recipe {
    /// That of a build with no flag.
    fn default() -> Self {
        Self {
            has_ids: false,
            id_column: None,
            vector_column: None,
            types: Vec::new(),
            separators: Vec::new(),
            conventions: Conventions::default(),
            model: None,
            precision: Precision::F32,
            clusters: None,
            has_regions: false,
            neighbours: 64,
            max_degree: 128,
            alpha: 1.2,
            seed: 0,
            run_bytes: None,
        }
    }
}

/// The last part of an archive.
#[derive(Archive, Serialize, Deserialize)]
pub(super) struct StoredLabel {
    pub(super) schema: Schema,
    pub(super) recipe: Recipe,
}

/// Read from the header and the last part.
#[derive(Clone, Debug)]
pub struct Label {
    /// The format version.
    pub format: u32,
    /// Its checksums and its length.
    pub identity: Identity,
    /// Absent if the build did not store its flags.
    pub recipe: Option<Recipe>,
    /// How many points it holds.
    pub points: u32,
    /// Its shape.
    pub schema: Schema,
    /// Absent unless it is a shard.
    pub stamp: Option<Stamp>,
}

impl Label {
    pub(super) fn new(header: &Header, schema: Schema, recipe: Option<Recipe>) -> Self {
        let Header { format, points, .. } = *header;
        Self { format, identity: header.identity(), recipe, points, schema, stamp: header.stamp() }
    }

    /// Which shard it is, if it is one.
    pub fn shard(&self) -> Option<Shard> {
        self.stamp.map(|stamp| stamp.shard)
    }
}
