//! The order of a scan, and its cursor.
//!
//! A cursor is the last point's value and id, and so tells nothing that the point did not, and holds in every version.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use fiber_common::filter::find_field;
use fiber_common::index::Order;
use fiber_common::quoted::Quoted;
use fiber_common::schema::{FieldType, Schema, Value};
use fiber_common::search::Position;
use fiber_proto::prost::Message;

use crate::request_error::RequestError;
use crate::wire::value_bytes;

#[derive(Message)]
#[prost(prost_path = "fiber_proto::prost")]
struct Cursor {
    #[prost(string, tag = "1")]
    field: String,
    #[prost(bool, tag = "2")]
    is_descending: bool,
    /// An update may since have widened integers to reals.
    #[prost(string, tag = "3")]
    kind: String,
    #[prost(bytes, optional, tag = "4")]
    value: Option<Vec<u8>>,
    #[prost(string, required, tag = "5")]
    id: String,
}

pub fn order(schema: &Schema, order_by: &str) -> Result<Order, RequestError> {
    let descending = order_by.strip_prefix('-').filter(|_| schema.find(order_by).is_none());
    let (name, is_descending) = (descending.unwrap_or(order_by), descending.is_some());
    if order_by.is_empty() || schema.is_blank() || (name == "id" && schema.find(name).is_none()) {
        return Ok(Order { field: None, is_descending });
    }
    let field = find_field(schema, name).map_err(|error| RequestError::Invalid(format!("order_by: {error}")))?;
    if schema.field(field).kind == FieldType::Geo {
        return Err(RequestError::Invalid(format!(
            "order_by: {} holds places, which have no order: name another field",
            Quoted(name)
        )));
    }
    Ok(Order { field: Some(field), is_descending })
}

/// Of the place after a point with this id, and this value [as bytes](value_bytes).
pub fn cursor(schema: &Schema, order: Order, value: Option<Vec<u8>>, id: String) -> String {
    let field = order.field.map(|field| schema.field(field));
    let (field, kind) = field.map(|field| (field.name.clone(), field.kind.to_string())).unwrap_or_default();
    URL_SAFE_NO_PAD.encode(Cursor { field, is_descending: order.is_descending, kind, value, id }.encode_to_vec())
}

/// An empty cursor is the start.
pub fn position(schema: &Schema, order: Order, cursor: &str) -> Result<Option<Position>, RequestError> {
    let field = order.field.map(|field| schema.field(field));
    let read = || {
        let given = Cursor::decode(&URL_SAFE_NO_PAD.decode(cursor).ok()?[..]).ok()?;
        let is_same =
            given.field == field.map_or("", |field| &field.name) && given.is_descending == order.is_descending;
        let value = match given.value.zip(field) {
            None => None,
            Some((bytes, field)) if given.kind == field.kind.to_string() => {
                Some(value_bytes::decode(bytes, field.kind)?)
            }
            Some((bytes, field)) => match (&*given.kind, field.kind, value_bytes::decode(bytes, FieldType::Integer)?) {
                ("integer", FieldType::Real, Value::Integer(whole)) => Some(Value::Real(whole as f64)),
                _ => return None,
            },
        };
        (is_same && !given.id.is_empty()).then_some(Position { value, id: given.id })
    };
    let unfit = || format!("the cursor {} is not from a scan in this order: give one that is, or none", Quoted(cursor));
    (!cursor.is_empty() && !schema.is_blank()).then(|| read().ok_or_else(|| RequestError::Invalid(unfit()))).transpose()
}
