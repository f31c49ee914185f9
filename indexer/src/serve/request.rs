//! A `WriteRequest`, checked first by itself and then against a version.

use std::sync::Arc;

use bytes::Bytes;
use fiber_common::archive::{Manifest, Recipe};
use fiber_common::filter::Filter;
use fiber_common::quoted::Quoted;
use fiber_common::schema::Schema;
use fiber_proto::v1::{self, Row, WriteRequest};
use fiber_wire::limits::{self, Shape, WRITTEN_POINTS, within};
use fiber_wire::{Scope, decode, envelope, filter};

use super::error::WriteError;
use crate::dataset::{Dataset, Texts};
use crate::input::{InputArgs, Messages};
use crate::update::{Change, with_values};

/// The fields of a request that hold its rows.
const UPSERT: u32 = 6;
const PATCH: u32 = 7;
const REQUEST_ID_BYTES: usize = 128;

/// A request that may suit some index. Its rows stay encoded, since that is their smallest form.
pub struct Write {
    pub index: String,
    pub request_id: String,
    /// Its length.
    pub bytes: usize,
    delete: Texts,
    pub delete_where: Option<Filter>,
    upsert: Vec<Bytes>,
    patch: Vec<Bytes>,
    patch_where: Option<(Filter, Row)>,
    is_typed: bool,
    model: String,
    pub scope: Option<Filter>,
}

/// An empty filter is none. It is more likely a variable that was not set than a wish to change every point.
fn filter_of(name: &str, message: Option<v1::Filter>, text: &str) -> Result<Option<Filter>, WriteError> {
    if !text.is_empty() && text.trim().is_empty() {
        return Err(WriteError::Invalid(format!("{name} is only white space: give a filter, or TRUE for every point")));
    }
    let given = (message.is_some() || !text.is_empty()).then(|| filter::parse(message, text));
    given.transpose().map_err(|error| WriteError::Invalid(format!("{name}: {error}")))
}

impl Write {
    pub fn parse(message: &Bytes) -> Result<Self, WriteError> {
        limits::check(Shape::Write, message)?;
        let rows = [(UPSERT, WRITTEN_POINTS, "rows to upsert"), (PATCH, WRITTEN_POINTS, "rows to patch")];
        let (request, [upsert, patch]) = envelope(message, rows)?;
        // Naming every field makes a new one a compile error, where it would be ignored.
        let WriteRequest {
            index,
            request_id,
            delete,
            delete_filter,
            delete_where,
            upsert: _,
            patch: _,
            patch_filter,
            patch_where,
            patch_values,
            is_typed,
            model,
        } = request;
        within("the length of request_id", request_id.len(), 0..=REQUEST_ID_BYTES)?;
        let patch_where = match (filter_of("patch_where", patch_filter, &patch_where)?, patch_values) {
            (Some(filter), Some(v1::Object { fields, objects })) => {
                Some((filter, Row { id: "any".into(), fields, objects, vector: Vec::new() }))
            }
            (None, None) => None,
            _ => {
                return Err(WriteError::Invalid(
                    "a patch by filter needs both the filter and patch_values: give the other".into(),
                ));
            }
        };
        let delete_where = filter_of("delete_where", delete_filter, &delete_where)?;
        let delete = delete.into_iter().collect();
        Ok(Self {
            index,
            request_id,
            bytes: message.len(),
            delete,
            delete_where,
            upsert,
            patch,
            patch_where,
            is_typed,
            model,
            scope: None,
        })
    }

    /// Keeps it within a scope, whose `digest` sets its request's id apart from those of other scopes.
    pub fn confine(&mut self, scope: &Scope, digest: &str) {
        let Some(scope) = scope.filter() else { return };
        for filter in self.delete_where.iter_mut().chain(self.patch_where.as_mut().map(|(filter, _)| filter)) {
            *filter = Filter::All(vec![scope.clone(), std::mem::replace(filter, Filter::EVERYTHING)]);
        }
        if !self.request_id.is_empty() {
            self.request_id.insert_str(0, digest);
        }
        self.scope = Some(scope.clone());
    }

    pub fn has_upsert(&self) -> bool {
        !self.upsert.is_empty()
    }

    /// Whether it asks for nothing.
    pub fn is_empty(&self) -> bool {
        let has_filter = self.delete_where.is_some() || self.patch_where.is_some();
        self.delete.is_empty() && self.upsert.is_empty() && self.patch.is_empty() && !has_filter
    }

    /// What it asks of a version, and how its upsert was read.
    pub fn change(&self, version: &Manifest) -> Result<(Change, Recipe), WriteError> {
        if let Some(held) = version.model().filter(|&held| !self.model.is_empty() && held != self.model) {
            let (given, held) = (Quoted(&self.model), Quoted(held));
            return Err(WriteError::Invalid(format!(
                "the model is {given}, and the index has {held}: embed the points with that"
            )));
        }
        let (args, is_typed) = (&InputArgs::default().after(version), self.is_typed);
        let decoded = |row: &Bytes| decode::<Row>(Shape::Row, row).map_err(|error| error.to_string());
        let with = |schema: Schema, values: &Dataset| {
            with_values(schema, values).map_err(|error| WriteError::Invalid(error.to_string()))
        };
        let mut change = Change {
            delete: self.delete.clone(),
            delete_where: self.delete_where.clone(),
            scope: self.scope.clone(),
            ..Change::default()
        };
        let (mut schema, mut read) = (version.schema.clone(), Recipe::default());
        if !self.upsert.is_empty() {
            let rows = self.upsert.iter().map(decoded);
            let upsert;
            (upsert, read) = Messages { name: "upsert", rows, is_typed, args, schema: &schema }.upsert()?;
            if let Some((row, member, list)) = upsert.loose_member(&schema) {
                let (row, member, list) = (row + 1, Quoted(member), Quoted(list));
                return Err(WriteError::Invalid(format!(
                    "upsert, row {row}: {member} stands outside any object of the list {list}; give that list, as a \
                     read does that names it among its fields"
                )));
            }
            schema = with(schema, &upsert)?;
            change.upsert = Some(Arc::new(upsert));
        }
        if !self.patch.is_empty() {
            let rows = self.patch.iter().map(decoded);
            let patch = Messages { name: "patch", rows, is_typed, args, schema: &schema }.patch()?;
            schema = with(schema, &patch.values)?;
            change.patch = Some(Arc::new(patch));
        }
        if let Some((filter, values)) = &self.patch_where {
            let rows = [Ok(values.clone())].into_iter();
            let patch = Messages { name: "patch_values", rows, is_typed, args, schema: &schema }.patch()?;
            if patch.is_empty() {
                return Err(WriteError::Invalid("patch_values names no field that the index takes: give one".into()));
            }
            change.patch_where = Some((filter.clone(), Arc::new(patch)));
        }
        Ok((change, read))
    }
}
