//! What bears on a column's type besides its values: the flags, and the version that is being replaced.

use fiber_common::quoted::quoted;
use fiber_common::schema::{Field, FieldType, Schema, member_name};
use fiber_common::words::Analysis;

use super::convert::{Misfit, spelled};
use crate::dataset::Column;
use crate::input::args::TypeOverride;
use crate::input::rows::{Places, RawColumn};
use crate::input::{InputArgs, InputError};

/// What every column's typing may consult.
pub(super) struct Context<'a> {
    pub args: &'a InputArgs,
    pub previous: Option<&'a Schema>,
    pub places: &'a Places,
    pub rows: usize,
    /// Whether the files part their cells as the build's did, if at all. They then likely come from the same writer.
    pub is_of_the_builds_form: bool,
    /// The columns that are read as JSON only because their file says so.
    pub declared_json: Vec<String>,
}

impl Context<'_> {
    /// The field in the current version. One that held no value had only a default type, which binds nobody.
    pub fn previous(&self, name: &str) -> Option<&Field> {
        self.previous?.fields.iter().find(|field| field.name == name && field.present > 0)
    }

    /// Whether a field is a member of such a column. Nobody asked for it, so no doubt about it may stop a build.
    pub fn is_unasked(&self, name: &str) -> bool {
        self.declared_json.iter().any(|column| member_name(column, name).is_some())
    }

    /// Whether the current version has a field within this object.
    pub fn had_members(&self, object: &str) -> bool {
        self.previous.is_some_and(|schema| schema.fields.iter().any(|field| member_name(object, &field.name).is_some()))
    }

    /// Whether the current version pairs the members of this list of objects.
    pub fn had_list(&self, name: &str) -> bool {
        self.previous.is_some_and(|schema| schema.find_list(name).is_some())
    }

    /// The word index that `--type` or the current version asks for, if the column can have one.
    pub fn words(&self, column: &Column) -> Option<Analysis> {
        let earlier = self.previous.and_then(|schema| schema.field(schema.find(&column.name)?).words);
        let retyped = self.args.type_of(&column.name).filter(|given| given.kind.is_some());
        // An update may have changed it since the flag that the build was given.
        let is_overruled = |given: &TypeOverride| given.is_earlier && self.args.is_update() && earlier.is_some();
        let asked = retyped.filter(|given| !is_overruled(given)).map_or(earlier, |given| given.words);
        asked.filter(|_| column.kind == FieldType::Text && column.indexed)
    }

    /// The type that `--type` or the current version sets.
    pub fn settled_kind(&self, name: &str) -> Option<FieldType> {
        self.args.type_of(name).and_then(|given| given.kind).or(self.previous(name).map(|field| field.kind))
    }

    /// Whether filters may test a field. An update changes that only where a flag insists, and is then refused.
    pub fn is_indexed(&self, name: &str) -> bool {
        let given = self.args.type_of(name).filter(|given| given.stored || !self.args.is_update());
        given.map_or(self.previous(name).is_none_or(|field| field.indexed), |given| !given.stored)
    }

    /// The way out where values do not fit a field. It follows "or", and `wanted` is a type that they fit.
    pub fn way_to_retype(&self, name: &str, wanted: impl std::fmt::Display) -> String {
        match self.args.is_update() && self.previous(name).is_some() {
            true if self.args.is_call => format!("use another field, since only a new `build` can make it {wanted}"),
            false if self.args.is_call => format!("have the index declare the field, as with --field {name}={wanted}"),
            true => {
                format!("leave the field out with --type {name}=skip, since only a new `build` can make it {wanted}")
            }
            false => format!("change the type with --type {name}={wanted}"),
        }
    }

    pub fn file(&self) -> impl std::fmt::Display {
        self.args.metadata.as_ref().unwrap_or(&self.args.input).display()
    }

    pub fn refuse(&self, raw: &RawColumn, misfit: Misfit) -> InputError {
        let value = quoted(&spelled(raw.value(misfit.code)));
        let problem = format!("{value} in the field {} {}", quoted(&raw.name), misfit.problem);
        InputError::at(self.places.of(raw.first_row(misfit.code)), problem)
    }
}

/// A rebuild keeps a list a list, and a single value single.
pub(super) fn keep_shape(column: &mut Column, previous: &Field, context: &Context) -> Result<(), InputError> {
    if !previous.list
        && let Some(row) = column.starts.windows(2).position(|run| run[1] - run[0] > 1)
    {
        let Field { name, kind, .. } = previous;
        let problem = format!(
            "the field {} holds several values, and one in the current version, which its clients may rely on. \
             Correct the row, or {}",
            quoted(name),
            context.way_to_retype(name, format_args!("{kind}:list"))
        );
        return Err(InputError::at(context.places.of(row), problem));
    }
    column.list = previous.list;
    Ok(())
}
