//! Blocking calls to a writer, and its rows as JSON.

use std::collections::BTreeMap;

use fiber_proto::tonic::transport::{Channel, Endpoint};
use fiber_proto::tonic::{Request, Response, Status};
use fiber_proto::v1::value::Kind;
use fiber_proto::v1::write_service_client::WriteServiceClient;
use fiber_proto::v1::{self, Object, Objects, Row, WriteRequest, WriteResponse};
use serde_json::{Value, json};
use tokio::runtime::Runtime;

/// A connection to `fiber-indexer serve`.
pub struct Writes {
    runtime: Runtime,
    channel: Channel,
    token: Option<String>,
}

impl Writes {
    /// It connects at its first call.
    pub fn to(address: &str) -> Self {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().expect("a runtime");
        let endpoint = Endpoint::from_shared(format!("http://{address}")).expect("a valid address");
        Self { channel: runtime.block_on(async { endpoint.connect_lazy() }), runtime, token: None }
    }

    /// Sends this with every call.
    pub fn with_token(self, token: &str) -> Self {
        Self { token: Some(format!("Bearer {token}")), ..self }
    }

    /// `Write`.
    pub fn write(&self, message: WriteRequest) -> Result<WriteResponse, Status> {
        let mut request = Request::new(message);
        if let Some(token) = &self.token {
            request.metadata_mut().insert("authorization", token.parse().expect("a token in ASCII"));
        }
        self.runtime.block_on(WriteServiceClient::new(self.channel.clone()).write(request)).map(Response::into_inner)
    }
}

fn value(given: &Value) -> v1::Value {
    let kind = match given {
        Value::Bool(boolean) => Some(Kind::Boolean(*boolean)),
        Value::Number(number) => number.as_i64().map(Kind::Integer).or(number.as_f64().map(Kind::Real)),
        Value::String(text) => Some(Kind::Text(text.clone())),
        Value::Array(values) => Some(Kind::List(v1::Values { values: values.iter().map(value).collect() })),
        Value::Null | Value::Object(_) => None,
    };
    v1::Value { kind }
}

/// The members of a JSON object. Those of a nested one get dotted names.
pub fn object(given: &Value) -> Object {
    let mut whole = Object::default();
    for (name, member) in given.as_object().expect("an object") {
        match member {
            Value::Object(_) => {
                let Object { fields, objects } = object(member);
                whole.fields.extend(fields.into_iter().map(|(inner, held)| (format!("{name}.{inner}"), held)));
                whole.objects.extend(objects.into_iter().map(|(inner, held)| (format!("{name}.{inner}"), held)));
            }
            Value::Array(list) if list.first().is_some_and(Value::is_object) => {
                whole.objects.insert(name.clone(), Objects { objects: list.iter().map(object).collect() });
            }
            _ => drop(whole.fields.insert(name.clone(), value(member))),
        }
    }
    whole
}

/// A JSON object with an `id`, and perhaps a `vector`.
pub fn row(given: &Value) -> Row {
    let Object { mut fields, objects } = object(given);
    fields.retain(|name, _| name != "id" && name != "vector");
    let vector =
        given["vector"].as_array().into_iter().flatten().map(|number| number.as_f64().expect("a number") as f32);
    Row { id: given["id"].as_str().expect("an id").into(), fields, vector: vector.collect(), objects }
}

/// The members of a point or of an object, by their dotted names.
pub fn as_json(fields: &BTreeMap<String, v1::Value>, objects: &BTreeMap<String, Objects>) -> Value {
    fn plain(value: &v1::Value) -> Value {
        match value.kind.as_ref().expect("a kind") {
            Kind::Text(text) => json!(text),
            Kind::Integer(integer) => json!(integer),
            Kind::Real(real) => json!(real),
            Kind::Boolean(boolean) => json!(boolean),
            Kind::Timestamp(time) => json!(time.to_string()),
            Kind::Geo(place) => json!({"lat": place.lat, "lon": place.lon}),
            Kind::List(list) => list.values.iter().map(plain).collect(),
        }
    }
    let list = |list: &Objects| list.objects.iter().map(|object| as_json(&object.fields, &object.objects)).collect();
    let lists = objects.iter().map(|(name, objects)| (name.clone(), list(objects)));
    Value::Object(fields.iter().map(|(name, value)| (name.clone(), plain(value))).chain(lists).collect())
}
