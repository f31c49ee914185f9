//! The OpenAPI document of some paths.

use serde_json::{Map, Value, json};

use super::contract::{CONTRACT, Field, Kind};
use super::path::{INDEXES, Path};

const ERRORS: [(&str, &str); 12] = [
    ("400", "The request is invalid, or its reply would be past the limit."),
    ("401", "A token or a certificate is missing or bad."),
    ("403", "The token lacks the right."),
    ("404", "There is no such index, or no point with the id in like_id."),
    ("408", "The body did not arrive in time."),
    ("409", "The version in index_version is not served."),
    ("413", "The body is too large."),
    ("415", "The body has an encoding or a type that is not taken."),
    ("429", "The program is overloaded. Try again."),
    ("500", "The program failed, which is a bug."),
    ("503", "The index or a shard cannot be had now. Try again."),
    ("504", "The time in grpc-timeout has passed."),
];

fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

fn content(schema: Value) -> Value {
    json!({"application/json": {"schema": schema}})
}

/// The schemas of the messages that have been met. None is both in a request and in a reply.
#[derive(Default)]
struct Schemas(Map<String, Value>);

impl Schemas {
    fn object(&mut self, fields: impl Iterator<Item = &'static Field>, comment: &str, is_request: bool) -> Value {
        let (mut properties, mut required) = (Map::new(), Vec::new());
        for field in fields {
            let mut schema = self.of(&field.kind, is_request);
            if field.is_repeated {
                schema = json!({"type": "array", "items": schema});
            }
            if is_request || field.is_optional {
                schema = json!({"anyOf": [schema, {"type": "null"}]});
            }
            if !field.comment.is_empty() {
                schema["description"] = json!(field.comment);
            }
            properties.insert(field.name.clone(), schema);
            required.extend((!is_request && !field.is_rare).then_some(&field.name));
        }
        // A later release may add to a reply.
        json!({"type": "object", "description": comment, "properties": properties, "required": required, "additionalProperties": !is_request})
    }

    fn of(&mut self, kind: &Kind, is_request: bool) -> Value {
        match kind {
            Kind::Id if is_request => json!({"type": ["string", "integer"]}),
            Kind::Text | Kind::Id => json!({"type": "string"}),
            Kind::Boolean => json!({"type": "boolean"}),
            Kind::Whole(most) => json!({"type": "integer", "minimum": 0, "maximum": most}),
            Kind::Single | Kind::Double if is_request => json!({"type": "number"}),
            Kind::Single | Kind::Double => json!({"type": ["number", "null"]}),
            Kind::Enum(names) => json!({"type": "string", "enum": names}),
            Kind::Timestamp => json!({"type": "string", "format": "date-time"}),
            Kind::Map(values) => json!({"type": "object", "additionalProperties": self.of(values, is_request)}),
            Kind::Plain => {
                json!({"description": "Text, a number, a boolean, a time as text, a place as lat and lon, or a list of one of them."})
            }
            Kind::PlainList => json!({"type": "array", "items": {}}),
            Kind::PlainObject | Kind::Members(_) => json!({"type": "object", "additionalProperties": true}),
            &Kind::Message(at) => {
                let message = &CONTRACT.messages[at];
                // A filter holds filters, so the name is taken before its fields are described.
                if !self.0.contains_key(&message.name) {
                    self.0.insert(message.name.clone(), Value::Null);
                    self.0[&message.name] = self.object(message.fields.iter(), &message.comment, is_request);
                }
                reference(&message.name)
            }
        }
    }

    fn operation(&mut self, path: &Path) -> Value {
        let text = json!({"type": "string"});
        let reply = self.object(path.reply.fields.iter(), &path.reply.comment, false);
        self.0.insert(path.reply.name.clone(), reply);
        let errors = ERRORS.map(|(status, meaning)| {
            (status.to_owned(), json!({"description": meaning, "content": content(reference("Error"))}))
        });
        let mut responses = Map::from_iter(errors);
        responses.insert(
            "200".into(),
            json!({"description": "The reply.", "content": content(reference(&path.reply.name))}),
        );
        let index = json!({"name": "index", "in": "path", "required": true, "schema": text, "example": "default"});
        let mut operation = json!({"summary": path.summary, "parameters": [index], "responses": responses});
        if path.end.is_empty() {
            operation["operationId"] = json!("describe");
            operation["parameters"] = json!([index, {"name": "min_version", "in": "query", "schema": text}]);
            return json!({"get": operation});
        }
        let request = path.body.request;
        let body = self.object(path.body.fields().map(|(field, _)| field), "", true);
        self.0.insert(request.name.clone(), body);
        operation["operationId"] = json!(path.end[1..]);
        operation["requestBody"] = json!({"content": content(reference(&request.name))});
        json!({"post": operation})
    }
}

pub(super) fn document(title: &str, paths: &[Path]) -> Value {
    let mut schemas = Schemas::default();
    let paths =
        Map::from_iter(paths.iter().map(|path| (format!("{INDEXES}{{index}}{}", path.end), schemas.operation(path))));
    let said = json!({"code": {"type": "string", "description": "The status in gRPC."}, "message": {"type": "string"}});
    let error = json!({"error": {"type": "object", "properties": said, "required": ["code", "message"]}});
    schemas.0.insert("Error".into(), json!({"type": "object", "properties": error, "required": ["error"]}));
    json!({
        "openapi": "3.1.0",
        "info": {"title": title, "version": env!("CARGO_PKG_VERSION")},
        "paths": paths,
        "components": {"schemas": schemas.0, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "security": [{}, {"token": []}],
    })
}
