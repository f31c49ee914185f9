//! Reads the rows of a call to write, by the rules for those of a file.

use std::collections::BTreeMap;

use fiber_common::archive::{Conventions, Recipe};
use fiber_common::quoted::quoted;
use fiber_common::schema::{MAX_DIMENSIONS, Schema};
use fiber_proto::v1::value::Kind;
use fiber_proto::v1::{GeoPoint, Objects, Row, Value};
use fiber_wire::filter::nanos;
use foldhash::HashMap;

use super::limits::MAX_CALL_CELLS;
use super::rows::{Batch, Origin, Roles, Slot, Table, vector};
use super::{InputArgs, InputError, fields, patches};
use crate::dataset::{Dataset, Texts};
use crate::patch::Patch;

/// Some rows, each decoded when it is read.
pub struct Messages<'a, R> {
    /// What errors call them, such as `upsert`.
    pub name: &'static str,
    /// Each may have failed to decode.
    pub rows: R,
    /// Whether a value's kind is declared, as in Parquet, and not only spelled, as in JSON.
    pub is_typed: bool,
    /// An update's.
    pub args: &'a InputArgs,
    /// That of the version which they join.
    pub schema: &'a Schema,
}

impl<R: Iterator<Item = Result<Row, String>>> Messages<'_, R> {
    /// The points, and how they were read. There is at least one row.
    pub fn upsert(self) -> Result<(Dataset, Recipe), InputError> {
        let (args, schema) = (&self.args(false), self.schema);
        let (mut dimensions, mut vectors) = (schema.dimensions as usize, Vec::new());
        let (table, ids) = self.table(args, |given| {
            match (given.len(), dimensions) {
                (0, _) => return Err("the row has no vector; give one, or patch the point".into()),
                (len, 0) if len > MAX_DIMENSIONS => return Err(vector::too_long()),
                (len, 0) => dimensions = len,
                (len, _) if len != dimensions => {
                    return Err(format!(
                        "the vector has {len} dimensions where others have {dimensions}; use one model for all"
                    ));
                }
                _ => {}
            }
            vectors.extend_from_slice(given);
            vector::check(given, schema.metric)
        })?;
        let fields::Typed { columns, pairing, separators, conventions, .. } = fields::typed(table, args, Some(schema))?;
        let conventions = Conventions { fields: conventions, ..Conventions::default() };
        Ok((
            Dataset { dimensions, vectors, ids, columns, pairing },
            Recipe { separators, conventions, ..Recipe::default() },
        ))
    }

    /// There is at least one row.
    pub fn patch(self) -> Result<Patch, InputError> {
        let (args, schema) = (&self.args(true), self.schema);
        let refuse = |given: &[f32]| {
            if given.is_empty() { Ok(()) } else { Err("a patch changes no vector; upsert the point".into()) }
        };
        let (table, ids) = self.table(args, refuse)?;
        patches::typed(table, ids, args, schema)
    }

    fn args(&self, is_patch: bool) -> InputArgs {
        let mut args = InputArgs { input: self.name.into(), is_patch, is_call: true, ..self.args.clone() };
        args.forget_vector_bytes();
        args
    }

    fn table(
        self,
        args: &InputArgs,
        mut take_vector: impl FnMut(&[f32]) -> Result<(), String>,
    ) -> Result<(Table, Texts), InputError> {
        let roles = Roles::fields_only(args);
        let mut walk = Walk { batch: Batch::new(&roles, usize::MAX), is_typed: self.is_typed };
        walk.batch.is_sparse = true;
        let mut ids = Texts::default();
        let mut first_rows = HashMap::default();
        for (row, number) in self.rows.zip(1..) {
            let read = row.and_then(|Row { id, fields, vector, objects }| {
                ids.push(&id);
                if id.is_empty() {
                    return Err("the row has no id; give one".into());
                }
                if let Some(first) = first_rows.get(&id) {
                    return Err(format!("the id {} is also that of row {first}; keep one", quoted(&id)));
                }
                first_rows.insert(id, number);
                take_vector(&vector)?;
                walk.members("", &fields, &objects, false)
            });
            let columns = walk.batch.columns.len() + if args.is_patch { 0 } else { self.schema.fields.len() };
            let is_too_large = number as usize * columns > MAX_CALL_CELLS;
            let too_large = || format!("rows times fields pass the limit of {MAX_CALL_CELLS}; send fewer rows at once");
            read.and_then(|()| if is_too_large { Err(too_large()) } else { Ok(()) })
                .map_err(|problem| InputError::at(format_args!("{}, row {number}", self.name), problem))?;
            walk.batch.end_row(number, Ok(()));
        }
        let mut table = Table::default();
        table.places.start_file(self.name, "row");
        table.append(walk.batch).map_err(|problem| InputError::at(self.name, problem))?;
        Ok((table, ids))
    }
}

fn elements(value: &Value) -> Vec<&Value> {
    match &value.kind {
        Some(Kind::List(list)) => list.values.iter().flat_map(elements).collect(),
        Some(_) => vec![value],
        None => Vec::new(),
    }
}

/// The values that the objects of some lists hold under a dotted name, in their order.
fn values_in_lists<'a>(lists: &'a BTreeMap<String, Objects>, name: &str) -> Vec<&'a Value> {
    let mut values = Vec::new();
    for (dot, _) in name.match_indices('.') {
        let member = &name[dot + 1..];
        for object in lists.get(&name[..dot]).iter().flat_map(|list| &list.objects) {
            values.extend(object.fields.get(member).into_iter().flat_map(elements));
            values.extend(values_in_lists(&object.objects, member));
        }
    }
    values
}

struct Walk<'a> {
    batch: Batch<'a>,
    is_typed: bool,
}

impl Walk<'_> {
    /// Each name follows the `prefix`.
    fn members(
        &mut self,
        prefix: &str,
        fields: &BTreeMap<String, Value>,
        lists: &BTreeMap<String, Objects>,
        in_list: bool,
    ) -> Result<(), String> {
        for (member, value) in fields {
            let name = [prefix, member].concat();
            // A point that was read with `*` and a list of objects has that list's members in both forms.
            let repeated = values_in_lists(lists, member);
            if !repeated.is_empty() {
                if repeated == elements(value) {
                    continue;
                }
                let name = quoted(&name);
                return Err(format!("{name} differs from the values that a list of objects gives it; leave it out"));
            }
            if let Slot::Field(field) = self.batch.slot(&name)? {
                self.batch.mention(field);
                self.value(field, &name, value, in_list)?;
            }
        }
        for (member, list) in lists {
            let name = [prefix, member].concat();
            let Slot::Field(field) = self.batch.slot(&name)? else { continue };
            self.batch.mention(field);
            self.batch.mark_list(field);
            for object in &list.objects {
                let outer = self.batch.open_object(field)?;
                self.members(&format!("{name}."), &object.fields, &object.objects, true)?;
                self.batch.close_object(outer);
            }
        }
        Ok(())
    }

    fn value(&mut self, field: usize, name: &str, value: &Value, in_list: bool) -> Result<(), String> {
        let origin = |declared, spelled| if self.is_typed { declared } else { spelled };
        let (origin, text) = match &value.kind {
            None => return Ok(()),
            Some(Kind::Real(real)) if real.is_nan() => return Ok(()),
            Some(Kind::Text(text)) => {
                return self.batch.push(field, origin(Origin::Text, Origin::Quoted), text, in_list);
            }
            Some(Kind::List(list)) => {
                self.batch.mark_list(field);
                return list.values.iter().try_for_each(|element| self.value(field, name, element, true));
            }
            Some(Kind::Integer(integer)) => (origin(Origin::Integer, Origin::Number), integer.to_string()),
            Some(Kind::Real(real)) => {
                (origin(Origin::Real, Origin::Number), format!("{real:?}").replace("inf", "Infinity"))
            }
            Some(Kind::Boolean(boolean)) => (Origin::Boolean, boolean.to_string()),
            Some(Kind::Timestamp(time)) => {
                (Origin::Timestamp, nanos(*time).map_err(|problem| format!("{} {problem}", quoted(name)))?.to_string())
            }
            Some(Kind::Geo(GeoPoint { lat, lon })) => (Origin::Geometry, format!("POINT({lon} {lat})")),
        };
        self.batch.push(field, origin, &text, in_list)
    }
}
