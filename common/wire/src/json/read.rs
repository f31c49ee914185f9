//! From JSON straight to an encoded message. Nothing is passed over: an unknown key and a repeated one are faults.

use std::ops::{Deref, DerefMut};

use fiber_common::quoted::Quoted;
use fiber_proto::prost::encoding::{self, WireType, encode_key, encode_varint};
use fiber_proto::v1::value;
use jiter::{Jiter, Peek};

use super::contract::{CONTRACT, Field, Kind, Message};
use super::plain::{self, Fault, under, unwanted};
use super::vector::read_singles;

/// The decoder takes no deeper message.
const MAX_DEPTH: usize = 100;

/// A parser that can be moved past a vector. It then counts bytes from there, so a fault is found again without that.
struct Reader<'a> {
    json: Jiter<'a>,
    /// What it parses.
    text: &'a [u8],
    skips_vectors: bool,
}

impl<'a> Deref for Reader<'a> {
    type Target = Jiter<'a>;

    fn deref(&self) -> &Jiter<'a> {
        &self.json
    }
}

impl DerefMut for Reader<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.json
    }
}

impl Reader<'_> {
    /// Takes the list at which it has peeked, unless the general parser is needed.
    fn vector(&mut self, peek: Peek, out: &mut Vec<u8>) -> bool {
        if peek != Peek::Array || !self.skips_vectors {
            return false;
        }
        let before = out.len();
        let rest = read_singles(&self.text[self.current_index() + 1..], out);
        match rest {
            Some(rest) => (self.json, self.text) = (Jiter::new(rest), rest),
            None => out.truncate(before),
        }
        rest.is_some()
    }
}

/// The keys of a body: those of a request but its index, where one of its messages may stand for its own keys.
#[derive(Clone, Copy)]
pub(super) struct Body {
    pub(super) request: &'static Message,
    pub(super) inlined: Option<&'static str>,
}

impl Body {
    fn inlined(self) -> Option<(u32, &'static Message)> {
        let field = self.request.fields.iter().find(|field| Some(&*field.name) == self.inlined)?;
        if let Kind::Message(at) = field.kind { Some((field.number, &CONTRACT.messages[at])) } else { None }
    }

    /// Each with whether it is one of the inlined message's.
    pub(super) fn fields(self) -> impl Iterator<Item = (&'static Field, bool)> + Clone {
        let own =
            self.request.fields.iter().filter(move |field| field.name != "index" && Some(&*field.name) != self.inlined);
        let inner = self.inlined().into_iter().flat_map(|(_, message)| &message.fields);
        inner.map(|field| (field, true)).chain(own.map(|field| (field, false)))
    }

    /// Appends the request's fields. No body at all is an empty one.
    pub(super) fn read(self, body: &[u8], out: &mut Vec<u8>) -> Result<(), String> {
        self.read_with(body, out, true).or_else(|_| self.read_with(body, out, false))
    }

    fn read_with(self, body: &[u8], out: &mut Vec<u8>, skips_vectors: bool) -> Result<(), String> {
        let text = if body.is_empty() { b"{}" } else { body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body) };
        let mut json = Reader { json: Jiter::new(text), text, skips_vectors };
        let mut inner = Vec::with_capacity(if self.inlined.is_some() { body.len() / 2 } else { 0 });
        let mut whole = || {
            let peek = json.peek()?;
            read_fields(&mut json, peek, self.fields(), [out, &mut inner], 0)?;
            Ok(json.finish()?)
        };
        whole().map_err(|Fault { mut keys, problem }| {
            keys.reverse();
            if keys.is_empty() {
                format!("the body {problem}")
            } else {
                format!("{} {problem}", Quoted(&keys.join(".")))
            }
        })?;
        self.inlined().inspect(|(number, _)| encoding::bytes::encode(*number, &inner, out));
        Ok(())
    }
}

/// Each field says to which of the two it is appended.
fn read_fields(
    json: &mut Reader<'_>,
    peek: Peek,
    fields: impl Iterator<Item = (&'static Field, bool)> + Clone,
    outs: [&mut Vec<u8>; 2],
    depth: usize,
) -> Result<(), Fault> {
    if peek != Peek::Object {
        return Err(unwanted(json, peek, "an object"));
    }
    if depth > MAX_DEPTH {
        return Err(format!("nests deeper than {MAX_DEPTH} levels: flatten it").into());
    }
    let (mut seen, mut chosen) = (0u64, None);
    let mut next = json.known_object()?;
    while let Some(key) = next {
        let Some((at, (field, is_inner))) = fields.clone().enumerate().find(|(_, (field, _))| field.name == key) else {
            let known = Vec::from_iter(fields.map(|(field, _)| field.name.as_str())).join(", ");
            return Err(format!("has the unknown key {}: the keys are {known}", Quoted(key)).into());
        };
        if seen >> at & 1 == 1 {
            return Err(format!("has the key {} twice: give it once", field.name).into());
        }
        seen |= 1 << at;
        match json.peek()? {
            Peek::Null => json.known_null()?,
            _ if let Some(other) = field.is_choice.then(|| chosen.replace(&field.name)).flatten() => {
                return Err(format!("has both {other} and {}: give one, or join two with all", field.name).into());
            }
            peek => read_field(json, peek, field, outs[usize::from(is_inner)], depth).map_err(under(&field.name))?,
        }
        next = json.next_key()?;
    }
    Ok(())
}

/// Appends a field whose length is known only once it has been written.
fn delimited(
    out: &mut Vec<u8>,
    number: u32,
    write: impl FnOnce(&mut Vec<u8>) -> Result<(), Fault>,
) -> Result<(), Fault> {
    encode_key(number, WireType::LengthDelimited, out);
    let start = out.len();
    write(out)?;
    let end = out.len();
    encode_varint((end - start) as u64, out);
    let length_bytes = out.len() - end;
    out[start..].rotate_right(length_bytes);
    Ok(())
}

fn each_element(
    json: &mut Reader<'_>,
    peek: Peek,
    mut read: impl FnMut(&mut Reader<'_>, Peek) -> Result<(), Fault>,
) -> Result<(), Fault> {
    if peek != Peek::Array {
        return Err(unwanted(json, peek, "a list"));
    }
    let (mut next, mut at) = (json.known_array()?, 0);
    while let Some(peek) = next {
        read(json, peek).map_err(under(at))?;
        (next, at) = (json.array_step()?, at + 1);
    }
    Ok(())
}

fn read_field(json: &mut Reader<'_>, peek: Peek, field: &Field, out: &mut Vec<u8>, depth: usize) -> Result<(), Fault> {
    match (&field.kind, field.is_repeated) {
        (Kind::Single, true) => delimited(out, field.number, |out| {
            if json.vector(peek, out) {
                return Ok(());
            }
            each_element(json, peek, |json, peek| single(json, peek).map(|number| out.extend(number.to_le_bytes())))
        }),
        (kind, true) => each_element(json, peek, |json, peek| read_one(json, peek, kind, field.number, out, depth)),
        (kind, false) => read_one(json, peek, kind, field.number, out, depth),
    }
}

#[inline]
fn double(json: &mut Reader<'_>, peek: Peek) -> Result<f64, Fault> {
    if peek.is_num() { Ok(json.known_float(peek)?) } else { Err(unwanted(json, peek, "a number")) }
}

#[inline]
fn single(json: &mut Reader<'_>, peek: Peek) -> Result<f32, Fault> {
    let number = double(json, peek)?;
    Some(number as f32)
        .filter(|number| number.is_finite())
        .ok_or_else(|| format!("is {number:e}: give a number within ±3e38").into())
}

fn whole(json: &mut Reader<'_>, peek: Peek, most: u64) -> Result<u64, Fault> {
    let wanted = || format!("a whole number from 0 to {most}");
    if !peek.is_num() {
        return Err(unwanted(json, peek, &wanted()));
    }
    let digits = String::from_utf8_lossy(json.known_number_bytes(peek)?);
    let real = || digits.parse().ok().filter(|real: &f64| real.fract() == 0.0 && (0.0..1e15).contains(real));
    let number = digits.parse().ok().or_else(|| real().map(|real| real as u64)).filter(|&number| number <= most);
    number.ok_or_else(|| format!("is {}: give {}", Quoted(&digits), wanted()).into())
}

fn read_one(
    json: &mut Reader<'_>,
    peek: Peek,
    kind: &Kind,
    number: u32,
    out: &mut Vec<u8>,
    depth: usize,
) -> Result<(), Fault> {
    match (kind, peek) {
        (Kind::Text | Kind::Id, Peek::String) => encoding::string::encode(number, &json.known_str()?.to_owned(), out),
        (Kind::Id, _) if peek.is_num() => {
            let digits = String::from_utf8_lossy(json.known_number_bytes(peek)?).into_owned();
            if digits.contains(['.', 'e', 'E']) {
                return Err(format!("is {}: give text or an integer", Quoted(&digits)).into());
            }
            encoding::string::encode(number, &digits, out);
        }
        (Kind::Text | Kind::Id | Kind::Timestamp, _) => return Err(unwanted(json, peek, "text")),
        (Kind::Boolean, Peek::True | Peek::False) => encoding::bool::encode(number, &json.known_bool(peek)?, out),
        (Kind::Boolean, _) => return Err(unwanted(json, peek, "true or false")),
        (&Kind::Whole(most), _) => encoding::uint64::encode(number, &whole(json, peek, most)?, out),
        (Kind::Single, _) => encoding::float::encode(number, &single(json, peek)?, out),
        (Kind::Double, _) => encoding::double::encode(number, &double(json, peek)?, out),
        (Kind::Enum(names), _) => {
            let wanted = || format!("one of {}", names.join(", ").trim_start_matches("unspecified, "));
            let name =
                if peek == Peek::String { json.known_str()? } else { return Err(unwanted(json, peek, &wanted())) };
            let value = names
                .iter()
                .position(|own| own == name)
                .ok_or_else(|| format!("is {}: give {}", Quoted(name), wanted()))?;
            encoding::uint64::encode(number, &(value as u64), out);
        }
        (&Kind::Message(at), _) => {
            let fields = CONTRACT.messages[at].fields.iter().map(|field| (field, false));
            delimited(out, number, |out| read_fields(json, peek, fields, [out, &mut Vec::new()], depth + 1))?;
        }
        (Kind::Map(values), Peek::Object) => {
            let mut next = json.known_object()?.map(str::to_owned);
            while let Some(key) = next {
                let peek = json.peek()?;
                delimited(out, number, |out| {
                    encoding::string::encode(1, &key, out);
                    read_one(json, peek, values, 2, out, depth + 1).map_err(under(&key))
                })?;
                next = json.next_key()?.map(str::to_owned);
            }
        }
        (Kind::Map(_), _) => return Err(unwanted(json, peek, "an object")),
        (Kind::Plain, _) => encoding::message::encode(number, &plain::read_value(json, peek)?, out),
        (Kind::PlainList, Peek::Array) => {
            if let Some(value::Kind::List(list)) = plain::read_value(json, peek)?.kind {
                encoding::message::encode(number, &list, out);
            }
        }
        (Kind::PlainList, _) => return Err(unwanted(json, peek, "a list")),
        (Kind::PlainObject, _) => encoding::message::encode(number, &plain::read_object(json, peek)?, out),
        (&Kind::Members(of_objects), _) => {
            let object = plain::read_object(json, peek)?;
            object.fields.iter().try_for_each(|(name, value)| entry(out, number, name, value))?;
            object.objects.iter().try_for_each(|(name, list)| entry(out, of_objects, name, list))?;
        }
    }
    Ok(())
}

fn entry(out: &mut Vec<u8>, number: u32, key: &String, value: &impl fiber_proto::prost::Message) -> Result<(), Fault> {
    delimited(out, number, |out| {
        encoding::string::encode(1, key, out);
        encoding::message::encode(2, value, out);
        Ok(())
    })
}
