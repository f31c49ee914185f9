//! The flags of a build, as format 2 stores them.

use rkyv::{Archive, Deserialize};

use crate::archive::label::Recipe;
use crate::index::Precision;

#[derive(Archive, Deserialize)]
pub(super) struct OldRecipe {
    has_ids: bool,
    id_column: Option<String>,
    vector_column: Option<String>,
    types: Vec<String>,
    separators: Vec<(String, char)>,
    precision: Precision,
    clusters: Option<u32>,
    has_regions: bool,
    neighbours: u32,
    max_degree: u32,
    alpha: f32,
    seed: u64,
}

impl From<OldRecipe> for Recipe {
    fn from(old: OldRecipe) -> Self {
        Self {
            has_ids: old.has_ids,
            id_column: old.id_column,
            vector_column: old.vector_column,
            types: old.types,
            separators: old.separators,
            precision: old.precision,
            clusters: old.clusters,
            has_regions: old.has_regions,
            neighbours: old.neighbours,
            max_degree: old.max_degree,
            alpha: old.alpha,
            seed: old.seed,
            ..Self::default()
        }
    }
}
