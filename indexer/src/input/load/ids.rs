//! Finds the column of ids, and spells each row's id.

use fiber_common::quoted::quoted;
use fiber_common::schema::FieldType;

use super::roles::find;
use super::screen::Unscreened;
use crate::dataset::Texts;
use crate::input::error::listed;
use crate::input::fields::spelled;
use crate::input::rows::{Origin, RawColumn, is_whole, without_fraction};
use crate::input::{InputArgs, InputError};

/// The usual names of a column of ids. The second group counts only where the first finds nothing.
const ID_NAMES: [&[&str]; 2] = [&["id", "_id", "_id.$oid"], &["ids", "uuid", "point_id", "_id.$binary.base64"]];

/// A table's ids.
pub struct Ids {
    /// One for each row.
    pub texts: Texts,
    /// Where they were.
    pub column: String,
    /// Whether all are whole numbers, and none was to be kept as it is written.
    pub are_whole: bool,
}

/// Whether a column of this name may be that of the ids.
pub fn is_id_name(name: &str, args: &InputArgs) -> bool {
    let named = args.id.iter().chain(&args.earlier.id_column).map(String::as_str);
    named.chain(ID_NAMES.into_iter().flatten().copied()).any(|other| other.to_lowercase() == name.to_lowercase())
}

/// Takes the column of ids out of the table. A row without an id gets an empty one.
pub fn take_ids(points: &mut Unscreened, args: &InputArgs, by_name: bool) -> Result<Option<Ids>, InputError> {
    let file = args.metadata.as_ref().unwrap_or(&args.input).display();
    let table = &mut points.table;
    // An input without rows has no columns either, and is refused for its rows.
    if table.rows() == 0 && table.columns.is_empty() {
        return Ok(None);
    }
    let name =
        id_column(&candidates(&table.columns), args, by_name).map_err(|problem| InputError::at(&file, problem))?;
    let Some(position) = table.columns.iter().position(|column| Some(column.name.as_str()) == name) else {
        return Ok(None);
    };
    let column = &table.columns[position];
    if column.list {
        let problem = format!("{} holds lists, so it cannot be the ids; name another with --id", quoted(&column.name));
        return Err(InputError::at(file, problem));
    }

    // A dataframe writes integers as 11.0 once their column has held a gap.
    let as_written = args.type_of(&column.name).is_some_and(|given| given.kind == Some(FieldType::Text));
    let whole = !as_written && args.earlier.conventions.has_whole_ids.unwrap_or_else(|| column.values().all(is_whole));
    let mut ids = Texts::default();
    for (row, code) in column.entries() {
        (ids.len()..row).for_each(|_| ids.push(""));
        let value = column.value(code);
        match without_fraction(value).filter(|_| whole) {
            Some(integer) => ids.push(integer),
            None => ids.push(&spelled(value)),
        }
    }
    (ids.len()..table.rows()).for_each(|_| ids.push(""));
    let is_integer = |id: &str| id.is_empty() || without_fraction((Origin::Cell, id)) == Some(id);
    let ids = Ids { are_whole: !as_written && ids.iter().all(is_integer), texts: ids, column: column.name.clone() };
    table.columns[position].ignore();
    Ok(Some(ids))
}

/// The columns that were read, and whether each holds a value.
pub(super) fn candidates(columns: &[RawColumn]) -> Vec<(&str, bool)> {
    columns
        .iter()
        .filter(|column| !column.ignored)
        .map(|column| (column.name.as_str(), !column.rows.is_empty()))
        .collect()
}

/// Which of the [`candidates`] holds the ids.
pub(super) fn id_column<'a>(
    columns: &[(&'a str, bool)],
    args: &InputArgs,
    by_name: bool,
) -> Result<Option<&'a str>, String> {
    let names = || columns.iter().map(|&(name, _)| name);
    if let Some(wanted) = &args.id {
        let missing = || format!("--id names {}, but the columns are {}", quoted(wanted), listed(names()));
        return find(names(), wanted).map(Some).ok_or_else(missing);
    }
    if let Some(earlier) = args.earlier.id_column.as_ref().and_then(|earlier| find(names(), earlier)) {
        return Ok(Some(earlier));
    }
    for usual in ID_NAMES.iter().filter(|_| by_name) {
        let filled = columns.iter().filter_map(|&(name, is_filled)| is_filled.then_some(name));
        let found: Vec<&str> = filled.filter(|name| usual.contains(&name.to_lowercase().as_str())).collect();
        match found[..] {
            [] => {}
            [only] => return Ok(Some(only)),
            _ => return Err(format!("the ids could be in any of {}; choose with --id", listed(found))),
        }
    }
    Ok(None)
}
