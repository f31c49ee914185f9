//! Turns a column whose cells spell lists or objects into the fields that JSON would have given.

use fiber_common::quoted::quoted;
use fiber_common::schema::FieldType;

use super::context::Context;
use super::convert::{Misfit, is_gap, is_written};
use super::literal::{self, Literal};
use crate::input::error::warn;
use crate::input::limits::{CHUNK_BYTES, MAX_FIELDS};
use crate::input::rows::{Batch, Origin, RawColumn, Roles, Slot, Table};
use crate::input::{InputError, TypeOverride};

/// What may part the elements of a list without brackets. The first that occurs in a column is its separator.
pub(super) const SEPARATORS: [char; 3] = ['|', ';', ','];

/// The fields whose cells were split into lists, each with its separator.
pub type Separators = Vec<(String, char)>;

/// The columns, each replaced by what its cells hold. It notes the separator of each that it splits.
pub(super) fn unfold(
    columns: Vec<RawColumn>,
    context: &Context,
    separators: &mut Separators,
) -> Result<Vec<RawColumn>, InputError> {
    let mut unfolded = Vec::new();
    let own_names: foldhash::HashSet<String> = columns.iter().map(|raw| raw.name.clone()).collect();
    for raw in columns {
        let name = &raw.name;
        let given = context.args.type_of(name);
        let asked = given.is_some_and(|given| given.list) && raw.values().all(|(origin, _)| is_written(origin));
        let was_list = context.previous(name).map(|field| field.list);
        let may_be_list = given.map_or(was_list, |given| given.kind.map(|_| false).or(was_list)) != Some(false);
        let plain_text = !may_be_list && context.settled_kind(name) == Some(FieldType::Text);
        let parted_by = |separators: &[char]| {
            raw.values().position(|(_, text)| !text.starts_with(['[', '{']) && text.contains(separators))
        };

        if raw.list || raw.rows.is_empty() {
            unfolded.push(raw);
        } else if raw.values().any(|(origin, _)| is_json(origin, given)) {
            let mut columns = with_members(raw, context)?;
            let is_taken =
                |member: &mut RawColumn| context.is_unasked(&member.name) && own_names.contains(&member.name);
            for member in columns.extract_if(.., is_taken) {
                warn(
                    context.file(),
                    format!("the member {} is left out, since a column has its name", quoted(&member.name)),
                );
            }
            unfolded.extend(columns);
        } else if asked {
            let earlier = context.args.earlier.separators.iter().find(|(field, _)| field == name);
            let earlier =
                earlier.filter(|_| given.is_some_and(|given| given.is_earlier)).map(|&(_, separator)| separator);
            let separator = earlier.or_else(|| SEPARATORS.into_iter().find(|&s| parted_by(&[s]).is_some()));
            separators.extend(separator.map(|separator| (name.clone(), separator)));
            unfolded.extend(expand(&raw, &|value| content(value, separator), context)?);
        } else if !plain_text && spells_literals(&raw, was_list == Some(true)) {
            unfolded.extend(expand(&raw, &|value| content(value, None), context)?);
        } else if may_be_list
            && was_list == Some(true)
            && let Some(code) = parted_by(&SEPARATORS).map(|code| code as u32)
            && raw.value(code).0 == Origin::Cell
        {
            let kind = context.settled_kind(name).unwrap_or(FieldType::Text);
            let problem =
                format!("could be one value or a list; choose with --type {name}={kind} or {name}={kind}:list");
            return Err(context.refuse(&raw, Misfit { code, problem, ambiguous: true }));
        } else {
            if given.is_none() && spells_json_objects(&raw) {
                let remark =
                    format!("{} holds JSON as text; --type {name}=json makes fields of its members too", quoted(name));
                warn(context.file(), remark);
            }
            unfolded.push(raw);
        }
        if unfolded.len() > MAX_FIELDS {
            let problem = format!("there are more than {MAX_FIELDS} fields; leave some out with --type FIELD=skip");
            return Err(InputError::at(context.file(), problem));
        }
    }
    let mut names = foldhash::HashSet::default();
    if let Some(twice) = unfolded.iter().find(|raw| !raw.ignored && !names.insert(&raw.name)) {
        let problem = format!("{} is both a column and a member of another; rename one", quoted(&twice.name));
        return Err(InputError::at(context.file(), problem));
    }
    Ok(unfolded)
}

/// Whether a value is to be read as JSON, because a flag says so, or else its file.
pub(super) fn is_json(origin: Origin, given: Option<&TypeOverride>) -> bool {
    let is_retyped = given.is_some_and(|given| given.kind.is_some() || given.list);
    (origin == Origin::Json && !is_retyped) || (is_written(origin) && given.is_some_and(|given| given.json))
}

/// A column of JSON, which stays as text, and a column for each of its members.
fn with_members(mut raw: RawColumn, context: &Context) -> Result<Vec<RawColumn>, InputError> {
    let name = &raw.name;
    let is_asked = context.args.type_of(name).is_some_and(|given| given.json);
    // Members that only the upserted points had would hide all the others from a filter.
    if !is_asked && context.args.is_update() && context.previous(name).is_some() && !context.had_members(name) {
        return Ok(vec![raw]);
    }
    let is_unfit = |value: (Origin, &str)| !is_gap(value) && literal::parse_json(value.1).is_none();
    if is_asked && let Some(code) = raw.values().position(is_unfit) {
        let problem = format!("is no JSON object or list; correct it, or pass --type {name}=text");
        return Err(context.refuse(&raw, Misfit { code: code as u32, problem, ambiguous: false }));
    }
    let mut columns = match expand(&raw, &|(_, text)| literal::parse_json(text).unwrap_or(Literal::Null), context) {
        Err(error) if !is_asked => {
            warn(error, format!("{} stays text alone", quoted(name)));
            return Ok(vec![raw]);
        }
        columns => columns?,
    };
    // The first has the column's own name. Only a flag makes it a list of plain values in place of the text.
    let has_members = columns.len() > 1 || context.had_members(name);
    if let Some(own) = columns.first_mut().filter(|own| !is_asked || has_members || !own.nesting.is_list) {
        raw.nesting.objects = std::mem::take(&mut own.nesting.objects);
        raw.nesting.is_list = own.nesting.is_list;
        *own = raw;
    }
    Ok(columns)
}

/// Whether the first hundred values are JSON objects, and there is one.
fn spells_json_objects(raw: &RawColumn) -> bool {
    let mut sample = raw.values().filter(|&value| !is_gap(value)).take(100).peekable();
    sample.peek().is_some() && sample.all(|(_, text)| text.starts_with('{') && literal::parse_json(text).is_some())
}

/// Whether every cell is a list or an object. `{a}` and `[a]` alone prove nothing: GUIDs and labels look like that.
fn spells_literals(raw: &RawColumn, expected: bool) -> bool {
    let mut evident = false;
    for value @ (origin, text) in raw.values() {
        if origin != Origin::Cell || !is_gap(value) && literal::parse(text).is_none() {
            return false;
        }
        evident |= !is_gap(value) && (expected || is_evident(text));
    }
    evident
}

/// Whether a list or an object could be nothing else.
pub(super) fn is_evident(text: &str) -> bool {
    let inner = text.trim_matches(['[', ']', '{', '}']);
    inner.split_whitespace().all(|word| word.parse::<f64>().is_ok()) || inner.contains([',', '\'', '"'])
}

fn expand(
    raw: &RawColumn,
    content_of: &dyn Fn((Origin, &str)) -> Literal,
    context: &Context,
) -> Result<Vec<RawColumn>, InputError> {
    let roles = Roles::fields_only(context.args);
    let mut table = Table::default();
    let mut entries = raw.entries().peekable();
    let mut name = raw.name.clone();
    while entries.peek().is_some() {
        let mut batch = Batch::new(&roles, usize::MAX);
        let mut bytes = 0;
        let mut row = table.rows();
        while bytes < CHUNK_BYTES && entries.peek().is_some() {
            if let Some((_, code)) = entries.next_if(|&(next, _)| next == row) {
                let value = raw.value(code);
                bytes += value.1.len();
                push(&content_of(value), &mut name, false, &mut batch)
                    .map_err(|problem| InputError::at(context.places.of(row), problem))?;
            }
            batch.end_row(0, Ok(()));
            row += 1;
        }
        table.append(batch).map_err(|problem| InputError::at(context.file(), problem))?;
    }
    Ok(table.columns)
}

/// The list or object that a cell spells, or else its parts.
fn content(value: (Origin, &str), separator: Option<char>) -> Literal {
    literal::parse(value.1).unwrap_or_else(|| split(value, separator))
}

pub(super) fn split(value @ (origin, text): (Origin, &str), separator: Option<char>) -> Literal {
    let Some(separator) = separator else {
        return if is_gap(value) { Literal::Null } else { Literal::Scalar(origin, text.to_owned()) };
    };
    let words = text.split(separator).map(str::trim).filter(|word| !word.is_empty());
    Literal::List(words.map(|word| Literal::Scalar(origin, word.to_owned())).collect())
}

fn push(content: &Literal, name: &mut String, in_list: bool, batch: &mut Batch) -> Result<(), String> {
    let Slot::Field(field) = batch.slot(name)? else { return Ok(()) };
    match content {
        Literal::Null => Ok(()),
        Literal::Scalar(origin, text) => batch.push(field, *origin, text, in_list),
        Literal::List(elements) => {
            batch.mark_list(field);
            elements.iter().try_for_each(|element| push(element, name, true, batch))
        }
        Literal::Object(members) => {
            let outer = batch.open_object(field)?;
            for (member, content) in members {
                let parent = name.len();
                name.extend([".", member]);
                push(content, name, in_list, batch)?;
                name.truncate(parent);
            }
            batch.close_object(outer);
            Ok(())
        }
    }
}
