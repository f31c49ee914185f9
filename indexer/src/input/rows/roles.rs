//! Which columns are fields, and which hold the vectors.

use fiber_common::schema::Metric;

use crate::input::InputArgs;

/// The usual names of a column of vectors.
pub const VECTOR_NAMES: &[&str] =
    &["vector", "vectors", "embedding", "embeddings", "emb", "vec", "values", "dense_vector", "$vector"];

/// What becomes of each column.
#[derive(Clone, Debug)]
pub struct Roles<'a> {
    /// Holds `--type FIELD=skip`.
    pub args: &'a InputArgs,
    /// The column of vectors, and the metric that they must suit.
    pub vector: Option<(String, Metric)>,
    /// The columns that each hold one of its coordinates, if no single one holds it.
    pub dimensions: Vec<String>,
    /// Further columns that are no fields.
    pub left_out: Vec<String>,
    /// False where only the vectors are wanted.
    pub with_fields: bool,
}

impl<'a> Roles<'a> {
    /// Every column is a field, unless `--type` skips it.
    pub fn fields_only(args: &'a InputArgs) -> Self {
        Self { args, vector: None, dimensions: Vec::new(), left_out: Vec::new(), with_fields: true }
    }

    pub(super) fn ignores(&self, name: &str) -> bool {
        let holds = |inner: &str| inner.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
        let needed = self
            .vector
            .iter()
            .map(|(vector, _)| vector)
            .chain(&self.dimensions)
            .chain(&self.args.id)
            .any(|inner| holds(inner));
        let skipped = self.args.skips(name);
        !needed && (skipped || !self.with_fields || self.left_out.iter().any(|other| other == name))
    }
}
