//! What JSON needs to know of each message.

use std::collections::HashMap;
use std::sync::LazyLock;

use fiber_proto::prost::Message as _;
use fiber_proto::prost_types::field_descriptor_proto::{Label, Type};
use fiber_proto::prost_types::{DescriptorProto, FieldDescriptorProto, FileDescriptorProto, FileDescriptorSet};

pub(super) static CONTRACT: LazyLock<Contract> = LazyLock::new(Contract::new);

/// The numbers by which a descriptor's comments name a message and its fields.
const MESSAGES: i32 = 4;
const FIELDS: i32 = 2;

pub(super) struct Contract {
    pub(super) messages: Vec<Message>,
}

pub(super) struct Message {
    pub(super) name: String,
    pub(super) comment: String,
    pub(super) fields: Vec<Field>,
}

pub(super) struct Field {
    pub(super) name: String,
    pub(super) comment: String,
    pub(super) number: u32,
    pub(super) kind: Kind,
    pub(super) is_repeated: bool,
    /// Whether it can be absent, and does not then have a default.
    pub(super) is_optional: bool,
    /// Whether it is one of several of which a message holds one.
    pub(super) is_choice: bool,
    /// Whether a reply leaves it out where it has nothing, since most do not ask for it.
    pub(super) is_rare: bool,
}

pub(super) enum Kind {
    Text,
    /// Text, which a request may also give as an integer.
    Id,
    Boolean,
    /// With the largest.
    Whole(u64),
    Single,
    Double,
    /// The name of each value, by its number.
    Enum(Vec<String>),
    Timestamp,
    /// A position in [`Contract::messages`].
    Message(usize),
    /// From texts.
    Map(Box<Kind>),
    /// A `Value`, a `Values` and an `Object`.
    Plain,
    PlainList,
    PlainObject,
    /// The values of a point, which also show its lists of objects. Those have this number.
    Members(u32),
}

impl Contract {
    fn new() -> Self {
        let both = [fiber_proto::FILE_DESCRIPTOR_SET, fiber_proto::WRITE_FILE_DESCRIPTOR_SET].concat();
        let mut files = FileDescriptorSet::decode(&both[..]).expect("the build wrote them").file;
        files.retain(|file| file.package() == "fiber.v1");
        files.sort_by(|a, b| a.name.cmp(&b.name));
        files.dedup_by(|a, b| a.name == b.name);
        let declared =
            files.iter().flat_map(|file| (0..).zip(&file.message_type).map(move |(at, message)| (file, at, message)));
        let positions = HashMap::from_iter(
            declared.clone().enumerate().map(|(position, (.., message))| (message.name(), position)),
        );
        let types = Types { files: &files, positions };
        Self { messages: declared.map(|(file, at, message)| types.message(file, at, message)).collect() }
    }

    pub(super) fn named(&self, name: &str) -> &Message {
        self.messages.iter().find(|message| message.name == name).expect("the contract has it")
    }
}

struct Types<'a> {
    files: &'a [FileDescriptorProto],
    positions: HashMap<&'a str, usize>,
}

impl Types<'_> {
    fn message(&self, file: &FileDescriptorProto, at: i32, message: &DescriptorProto) -> Message {
        let comment = |path: &[i32]| {
            let place = file.source_code_info.iter().flat_map(|info| &info.location).find(|place| place.path == path);
            Vec::from_iter(place.iter().flat_map(|place| place.leading_comments().split_whitespace())).join(" ")
        };
        let is_point = ["Hit", "Point", "Row"].contains(&message.name());
        let objects = message.field.iter().find(|field| is_point && field.name() == "objects");
        let field = |(position, field): (i32, &FieldDescriptorProto)| {
            let kind = match objects {
                Some(objects) if field.name() == "fields" => Kind::Members(objects.number() as u32),
                _ => self.kind(message, field),
            };
            let is_repeated = field.label() == Label::Repeated && !matches!(kind, Kind::Map(_) | Kind::Members(_));
            Field {
                name: field.name().to_owned(),
                comment: comment(&[MESSAGES, at, FIELDS, position]),
                number: field.number() as u32,
                is_optional: field.label() != Label::Repeated
                    && (field.oneof_index.is_some() || field.r#type() == Type::Message),
                is_choice: field.oneof_index.is_some() && !field.proto3_optional(),
                is_rare: is_point && (field.name() == "vector" || field.proto3_optional()),
                is_repeated,
                kind,
            }
        };
        let fields = (0..).zip(&message.field).filter(|(_, field)| Some(*field) != objects).map(field).collect();
        Message { name: message.name().to_owned(), comment: comment(&[MESSAGES, at]), fields }
    }

    fn kind(&self, message: &DescriptorProto, field: &FieldDescriptorProto) -> Kind {
        let name = field.type_name().rsplit('.').next().unwrap_or_default();
        match field.r#type() {
            Type::String if ["id", "ids", "like_id", "delete"].contains(&field.name()) => Kind::Id,
            Type::String => Kind::Text,
            Type::Bool => Kind::Boolean,
            Type::Uint32 => Kind::Whole(u32::MAX.into()),
            Type::Uint64 => Kind::Whole(u64::MAX),
            Type::Float => Kind::Single,
            Type::Double => Kind::Double,
            Type::Enum => Kind::Enum(self.enum_names(name)),
            Type::Message => match (name, message.nested_type.iter().find(|entry| entry.name() == name)) {
                (_, Some(entry)) => Kind::Map(Box::new(self.kind(entry, &entry.field[1]))),
                ("Timestamp", _) => Kind::Timestamp,
                ("Value", _) => Kind::Plain,
                ("Values", _) => Kind::PlainList,
                ("Object", _) => Kind::PlainObject,
                _ => Kind::Message(self.positions[name]),
            },
            // Only `Value` has another, and it is read as a whole.
            _ => Kind::Plain,
        }
    }

    fn enum_names(&self, name: &str) -> Vec<String> {
        let declared = self.files.iter().flat_map(|file| &file.enum_type).find(|declared| declared.name() == name);
        let values = &declared.expect("the contract has it").value;
        let prefix = values[0].name().trim_end_matches("UNSPECIFIED");
        let mut names = Vec::from_iter(values.iter().map(|value| value.name()[prefix.len()..].to_ascii_lowercase()));
        match name {
            "Strategy" => names[0] = "auto".into(),
            "Diagnostics" => names[0] = "walks".into(),
            _ => {}
        }
        names
    }
}
