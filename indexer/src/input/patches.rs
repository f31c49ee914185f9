//! Reads a patch: ids, and the fields to change.

use fiber_common::quoted::quoted;
use fiber_common::schema::Schema;

use super::load::{self, Points, Request};
use super::remote::Local;
use super::rows::{Table, VECTOR_NAMES};
use super::{InputArgs, InputError, fields};
use crate::dataset::{Dataset, Texts};
use crate::patch::Patch;

/// Reads the table that `args` names, for a version of this schema. `args` are an update's.
pub fn read_patch(args: &InputArgs, schema: &Schema) -> Result<Patch, InputError> {
    let local = Local::of(&args.input)?;
    let input = local.source.name().to_owned();
    let mut args = InputArgs { input, metadata: None, is_patch: true, ..args.clone() };
    args.forget_vector_bytes();
    let request = Request {
        args: &args,
        previous: Some(schema),
        metric: schema.metric,
        precision: args.earlier.precision,
        vector_names: &[],
        with_fields: true,
        ids_by_name: true,
        shard: None,
        memory: None,
    };
    let mut rows = load::read_fields(&local.source, &request)?;
    let ids = load::take_ids(&mut rows, &args, true)?.map(|ids| ids.texts);
    let has_ids = ids.is_some();
    let Points { ids, table, .. } = rows.screened(ids, args.skip_invalid)?;
    if !has_ids {
        return Err(InputError::at(
            &local.source,
            "a patch needs ids, and no column of ids was found; name one with --id",
        ));
    }
    let is_vector = |name: &str| match args.vector.as_ref().or(args.earlier.vector_column.as_ref()) {
        Some(column) if column == name => true,
        _ => {
            VECTOR_NAMES.contains(&name.to_lowercase().as_str())
                && schema.find(name).is_none()
                && args.type_of(name).is_none()
        }
    };
    if let Some(column) = table.columns.iter().find(|column| !column.ignored && is_vector(&column.name)) {
        let name = &column.name;
        let way_out = format!("give it to --upsert, or leave the column out with --type {name}=skip");
        return Err(InputError::at(
            &local.source,
            format!("{} holds vectors, and a patch changes none; {way_out}", quoted(name)),
        ));
    }
    typed(table, ids, &args, schema)
}

/// The patch that some rows are, with their values fitted to a version's fields.
pub(super) fn typed(mut table: Table, ids: Texts, args: &InputArgs, schema: &Schema) -> Result<Patch, InputError> {
    let names = Vec::from_iter(table.columns.iter().map(|column| (!column.ignored).then(|| column.name.clone())));
    let (named, places) = (std::mem::take(&mut table.named), table.places.clone());
    let fields::Typed { columns, pairing, .. } = fields::typed(table, args, Some(schema))?;
    let values = Dataset { dimensions: 0, vectors: Vec::new(), ids, columns, pairing };
    Patch::new(values, &names, &named, schema).map_err(|(row, problem)| InputError::at(places.of(row), problem))
}
