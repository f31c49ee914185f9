//! Arrow's nested arrays as dotted fields.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch, StructArray};
use arrow_schema::DataType;
use fiber_common::quoted::quoted;
use fiber_common::schema::FieldType;

use super::notes::Notes;
use super::positions::{Push, encoded_positions, list_ranges};
use super::{points, scalar, vectors};
use crate::input::formats::chunk::Chunk;
use crate::input::limits::MAX_DEPTH;
use crate::input::rows::{Batch, Origin, Slot};

/// Rows that have been decoded already.
pub(super) struct Decoded {
    pub rows: RecordBatch,
    /// The number of the first in its file, from 1.
    pub first_row: u64,
    pub notes: Arc<Notes>,
}

impl Chunk for Decoded {
    fn parse(&self, batch: &mut Batch) -> Result<(), String> {
        push_rows(self, batch)
    }
}

/// Adds rows to a batch until it is full.
fn push_rows(decoded: &Decoded, batch: &mut Batch) -> Result<(), String> {
    let Decoded { rows, first_row, notes } = decoded;
    let number = |row: usize| first_row.saturating_add(row as u64);
    let mut columns = Vec::new();
    for (field, array) in rows.schema_ref().fields().iter().zip(rows.columns()) {
        columns.push(named(array, field.name(), Context { notes, in_list: false, depth: 0 }, batch)?);
    }
    if let Some(index) = &notes.index
        && let Slot::Field(field) = batch.slot(&index.name)?
    {
        columns.push(Box::new(move |row, batch| {
            batch.push(field, Origin::Integer, &index.value(number(row)).to_string(), false)
        }));
    }
    if columns.is_empty() {
        return Err("the table has no columns; export it again".into());
    }
    batch.keep_columns();
    for row in 0..rows.num_rows() {
        if batch.is_full() {
            break;
        }
        let parsed = columns.iter_mut().try_for_each(|push| push(row, batch));
        batch.end_row(number(row), parsed);
    }
    Ok(())
}

/// What lies around an array.
#[derive(Clone, Copy)]
struct Context<'a> {
    notes: &'a Notes,
    in_list: bool,
    depth: usize,
}

fn named<'a>(array: &'a ArrayRef, name: &str, context: Context<'a>, batch: &mut Batch) -> Result<Push<'a>, String> {
    match batch.slot(name)? {
        Slot::Vector => vectors::pusher(array)
            .ok_or_else(|| format!("{} holds {}, not vectors; choose with --vector", quoted(name), array.data_type())),
        Slot::Ignored => Ok(Box::new(|_, _| Ok(()))),
        Slot::Field(field) => pusher(array, name, field, context, batch),
    }
}

/// The speller of a column's values, given what the file and the flags say of it.
fn speller<'a>(
    array: &'a ArrayRef,
    name: &str,
    notes: &Notes,
    batch: &Batch,
) -> Result<Option<scalar::Speller<'a>>, String> {
    let is_asked = batch.args().type_of(name).is_some_and(|given| given.kind == Some(FieldType::Geo));
    if (is_asked || notes.geometries.iter().any(|other| other == name))
        && let Some(speller) = scalar::geometries(array)
    {
        return notes.check_degrees(name).map(|()| Some(speller));
    }
    Ok(scalar::speller(array).map(|speller| match speller.origin {
        Origin::Text if notes.json.iter().any(|other| other == name) => {
            scalar::Speller { origin: Origin::Json, ..speller }
        }
        _ => speller,
    }))
}

fn pusher<'a>(
    array: &'a ArrayRef,
    name: &str,
    field: usize,
    context: Context<'a>,
    batch: &mut Batch,
) -> Result<Push<'a>, String> {
    let Context { notes, in_list, depth } = context;
    if depth > MAX_DEPTH {
        return Err(format!("{} nests deeper than the limit of {MAX_DEPTH}; leave it out with --type", quoted(name)));
    }
    let inside = Context { depth: depth + 1, ..context };
    let point = notes.geometries.iter().any(|other| other == name).then(|| points::speller(array)).flatten();
    let mut push: Push = if let Some(point) = point.filter(|_| !in_list) {
        notes.check_degrees(name)?;
        let mut own = spelling(point, name, field, in_list, batch);
        // The coordinates of an object stay fields too.
        let mut members = array.as_struct_opt().map(|object| members(object, name, inside, batch)).transpose()?;
        Box::new(move |at, batch| own(at, batch).and_then(|()| members.as_mut().map_or(Ok(()), |push| push(at, batch))))
    } else if let Some((elements, range)) = list_ranges(array) {
        batch.mark_list(field);
        let mut element = pusher(elements, name, field, Context { in_list: true, ..inside }, batch)?;
        Box::new(move |at, batch| range(at).try_for_each(|at| element(at, batch)))
    } else if let Some((values, position)) = encoded_positions(array) {
        let mut value = pusher(values, name, field, inside, batch)?;
        Box::new(move |at, batch| value(position(at), batch))
    } else if let Some(object) = array.as_struct_opt() {
        as_object(field, members(object, name, inside, batch)?)
    } else if let Some((map, keys)) = array.as_map_opt().and_then(|map| Some((map, scalar::speller(map.keys())?))) {
        let name = name.to_owned();
        as_object(field, move |at, batch| {
            (map.value_offsets()[at] as usize..map.value_offsets()[at + 1] as usize).try_for_each(|entry| {
                let mut member = format!("{name}.");
                (keys.spell)(entry, &mut member);
                named(map.values(), &member, inside, batch)?(entry, batch)
            })
        })
    } else if let Some(speller) = speller(array, name, notes, batch)? {
        spelling(speller, name, field, in_list, batch)
    } else if array.data_type() == &DataType::Null {
        Box::new(|_, _| Ok(()))
    } else {
        return Err(format!("no field can hold {}; pass --type {name}=skip", array.data_type()));
    };
    let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) else { return Ok(push) };
    Ok(Box::new(move |at, batch| if nulls.is_valid(at) { push(at, batch) } else { Ok(()) }))
}

fn members<'a>(
    object: &'a StructArray,
    name: &str,
    context: Context<'a>,
    batch: &mut Batch,
) -> Result<Push<'a>, String> {
    let mut members = Vec::new();
    for (member, array) in object.fields().iter().zip(object.columns()) {
        members.push(named(array, &format!("{name}.{}", member.name()), context, batch)?);
    }
    Ok(Box::new(move |at, batch| members.iter_mut().try_for_each(|member| member(at, batch))))
}

fn spelling<'a>(speller: scalar::Speller<'a>, name: &str, field: usize, in_list: bool, batch: &mut Batch) -> Push<'a> {
    let scalar::Speller { origin, kind, spell } = speller;
    batch.declare(field, kind);
    let mut text = String::new();
    let name = name.to_owned();
    Box::new(move |at, batch| {
        text.clear();
        match spell(at, &mut text) {
            scalar::Spelled::Value => batch.push(field, origin, &text, in_list),
            scalar::Spelled::Missing => Ok(()),
            scalar::Spelled::Binary => Err(format!(
                "a value is bytes, not text; pass --type {name}=skip, or for vectors --vector {name} and --vector-bytes"
            )),
        }
    })
}

fn as_object<'a>(field: usize, mut members: impl FnMut(usize, &mut Batch) -> Result<(), String> + 'a) -> Push<'a> {
    Box::new(move |at, batch| {
        let outer = batch.open_object(field)?;
        members(at, batch).map(|()| batch.close_object(outer))
    })
}
