//! New values for some fields of points that exist.

use fiber_common::quoted::quoted;
use fiber_common::schema::{FieldType, Schema, covers, member_name};
use foldhash::HashMap;

use crate::dataset::Dataset;

/// A row *touches* each field that it names, and all within it. A touched field takes the row's values, which may be none.
#[derive(Debug)]
pub struct Patch {
    /// It has no vectors.
    pub values: Dataset,
    /// The distinct sets of names.
    sets: Vec<Vec<String>>,
    set_of_row: Vec<u32>,
}

impl Patch {
    /// `named` has each row's positions among some `names`. It fails with the first row that a version of this schema
    /// cannot take, and why.
    pub(crate) fn new(
        mut values: Dataset,
        names: &[Option<String>],
        named: &[Vec<u32>],
        schema: &Schema,
    ) -> Result<Self, (usize, String)> {
        // To remove what no point has makes no field.
        values.columns.retain(|column| column.present() > 0);
        values.pairing.objects.retain(|list| list.present() > 0);
        let places = schema.fields.iter().filter(|field| field.kind == FieldType::Geo).map(|field| &field.name);
        let new_places =
            values.columns.iter().filter(|column| column.kind == FieldType::Geo).map(|column| &column.name);
        let places = Vec::from_iter(places.chain(new_places));
        let whole = |name: &String| places.iter().copied().find(|place| covers(place, name)).unwrap_or(name).clone();

        let mut sets = Vec::new();
        let mut known = HashMap::default();
        let mut set_of_row = Vec::with_capacity(named.len());
        for (row, positions) in named.iter().enumerate() {
            let number = *known.entry(positions).or_insert(sets.len());
            if number == sets.len() {
                let set = Vec::from_iter(positions.iter().filter_map(|&at| names[at as usize].as_ref()).map(whole));
                check_lists(&set, schema).map_err(|problem| (row, problem))?;
                sets.push(set);
            }
            set_of_row.push(number as u32);
        }
        Ok(Self { values, sets, set_of_row })
    }

    /// Whether a row touches the field or the list of objects with this name.
    pub(crate) fn touches(&self, row: usize, name: &str) -> bool {
        self.sets[self.set_of_row[row] as usize].iter().any(|named| covers(named, name))
    }

    /// A number that rows share if they touch the same.
    pub(crate) fn kind_of(&self, row: usize) -> u32 {
        self.set_of_row[row]
    }

    /// Whether no row names anything.
    pub(crate) fn is_empty(&self) -> bool {
        self.sets.iter().all(Vec::is_empty)
    }
}

/// A member's values are paired with the other members', so they can only be replaced together.
fn check_lists(set: &[String], schema: &Schema) -> Result<(), String> {
    for list in schema.object_lists.iter().filter(|list| !set.iter().any(|named| covers(named, &list.name))) {
        if let Some(member) = set.iter().find(|named| member_name(&list.name, named).is_some()) {
            let (member, list) = (quoted(member), quoted(&list.name));
            return Err(format!("{member} is a member of the list of objects {list}; give that whole list"));
        }
    }
    Ok(())
}
