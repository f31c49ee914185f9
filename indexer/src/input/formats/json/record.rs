//! One JSON record. `NaN` and `Infinity` are read as Python writes them.

use fiber_common::quoted::quoted;
use fiber_common::schema::MAX_DIMENSIONS;
use jiter::{Jiter, JiterError, Peek};

use super::mongo;
use crate::input::formats::decode::lines_in;
use crate::input::limits::MAX_DEPTH;
use crate::input::rows::{Batch, Origin, Slot, vector};

enum Fault {
    Syntax(JiterError),
    Content(String),
}

impl From<JiterError> for Fault {
    fn from(error: JiterError) -> Self {
        Self::Syntax(error)
    }
}

impl From<String> for Fault {
    fn from(problem: String) -> Self {
        Self::Content(problem)
    }
}

/// Pushes the values of the record that starts on `line`. `name` is room for dotted names.
pub fn parse(text: &str, line: u64, name: &mut String, batch: &mut Batch) -> Result<(), String> {
    name.clear();
    batch.is_sparse = true;
    let mut walk = Walk { json: Jiter::new(text.as_bytes()).with_allow_inf_nan(), text, name, batch };
    walk.record().map_err(|fault| match fault {
        Fault::Content(problem) => problem,
        Fault::Syntax(error) => {
            let (before, after) = text.split_at(text.floor_char_boundary(error.index));
            let column = before.rsplit('\n').next().unwrap_or("").chars().count() + 1;
            let later = lines_in(before);
            let place =
                if later > 0 { format!("line {}, column {column}", line + later) } else { format!("column {column}") };
            let found = if after.is_empty() { "the end".into() } else { quoted(after.lines().next().unwrap_or("")) };
            format!("this is not JSON: {} at {place}, before {found}", error.error_type)
        }
    })
}

struct Walk<'a, 'b> {
    json: Jiter<'a>,
    text: &'a str,
    name: &'a mut String,
    batch: &'a mut Batch<'b>,
}

impl Walk<'_, '_> {
    fn record(&mut self) -> Result<(), Fault> {
        match self.json.peek()? {
            Peek::Object => self.members(false, 0)?,
            Peek::Null => self.json.known_null()?,
            Peek::Array => {
                self.name.push_str("vector");
                self.named(Peek::Array, false, 0)?;
            }
            _ => return Err(format!("{} is not an object in braces", quoted(self.text)).into()),
        }
        Ok(self.json.finish()?)
    }

    fn members(&mut self, in_list: bool, depth: usize) -> Result<(), Fault> {
        let parent = self.name.len();
        let mut next = self.json.known_object()?;
        while let Some(key) = next {
            self.name.extend([if depth > 0 { "." } else { "" }, key]);
            let peek = self.json.peek()?;
            self.named(peek, in_list, depth + 1)?;
            self.name.truncate(parent);
            next = self.json.next_key()?;
        }
        Ok(())
    }

    fn named(&mut self, peek: Peek, in_list: bool, depth: usize) -> Result<(), Fault> {
        match self.batch.slot(self.name)? {
            Slot::Vector => self.vector(peek),
            Slot::Ignored => Ok(self.json.known_skip(peek)?),
            Slot::Field(field) => self.value(field, peek, in_list, depth),
        }
    }

    fn value(&mut self, field: usize, peek: Peek, in_list: bool, depth: usize) -> Result<(), Fault> {
        if depth > MAX_DEPTH {
            return Err(format!("lists and objects nest deeper than the limit of {MAX_DEPTH}").into());
        }
        if matches!(peek, Peek::Null | Peek::NaN | Peek::Array) {
            self.batch.mention(field);
        }
        match peek {
            Peek::Null => self.json.known_null()?,
            Peek::String => self.batch.push(field, Origin::Quoted, self.json.known_str()?, in_list)?,
            Peek::True | Peek::False => {
                let word = if self.json.known_bool(peek)? { "true" } else { "false" };
                self.batch.push(field, Origin::Boolean, word, in_list)?;
            }
            Peek::Object => {
                // The field holds the number, as it does in the rows that need no wrapper.
                if let Some(number) = mongo::number(self.in_view()).filter(|number| number != "NaN") {
                    match number.parse::<i64>() {
                        Ok(millis) if self.name.ends_with(".$date") => {
                            let nanos = i128::from(millis) * 1_000_000;
                            self.batch.push(field, Origin::Timestamp, &nanos.to_string(), in_list)?;
                        }
                        _ => self.batch.push(field, Origin::Number, &number, in_list)?,
                    }
                }
                if let Some(uuid) = mongo::uuid(self.in_view()) {
                    self.batch.push(field, Origin::Text, &uuid, in_list)?;
                }
                let outer = self.batch.open_object(field)?;
                self.members(in_list, depth.max(1))?;
                self.batch.close_object(outer);
            }
            Peek::Array => {
                self.batch.mark_list(field);
                let mut next = self.json.known_array()?;
                while let Some(peek) = next {
                    self.value(field, peek, true, depth + 1)?;
                    next = self.json.array_step()?;
                }
            }
            _ => {
                let start = self.json.current_index();
                self.json.known_number_bytes(peek)?;
                if peek != Peek::NaN {
                    self.batch.push(field, Origin::Number, &self.text[start..self.json.current_index()], in_list)?;
                }
            }
        }
        Ok(())
    }

    /// The text from the value in view on.
    fn in_view(&self) -> &str {
        &self.text[self.json.current_index()..]
    }

    fn vector(&mut self, peek: Peek) -> Result<(), Fault> {
        self.batch.start_vector()?;
        match peek {
            Peek::Null => Ok(self.json.known_null()?),
            Peek::String => Ok(self.batch.push_vector_text(self.json.known_str()?)?),
            Peek::Object if self.has_values() => self.sparse_vector(),
            Peek::Object if let Some((subtype, bytes)) = mongo::binary(self.in_view()) => {
                self.json.known_skip(peek)?;
                match subtype {
                    mongo::VECTOR => self.batch.coordinates.extend(mongo::vector(&bytes)?),
                    _ if self.batch.args().bytes_of(None).is_some() => self.batch.push_vector_bytes(&bytes)?,
                    _ => return Err(format!("the vector is raw bytes; {}", vector::SAY_WHAT_BYTES).into()),
                }
                Ok(())
            }
            Peek::Array => match self.json.known_array()? {
                // An encoder that is given one text returns a batch of one vector.
                Some(Peek::Array) => {
                    let first = self.json.known_array()?;
                    self.coordinates(first)?;
                    let more = self.json.array_step()?;
                    more.map_or(
                        Ok(()),
                        |_| Err(String::from("the row has several vectors, and a point has one").into()),
                    )
                }
                first => self.coordinates(first),
            },
            _ => Err(format!("the vector is {}, not a list of numbers", self.found(peek)?).into()),
        }
    }

    /// Whether the object in view has a member `values`.
    fn has_values(&self) -> bool {
        let mut json = Jiter::new(&self.text.as_bytes()[self.json.current_index()..]).with_allow_inf_nan();
        let is_values = |key: Option<&str>| key.map(|key| key == "values");
        let mut found = json.next_object().ok().and_then(is_values);
        while found == Some(false) && json.next_skip().is_ok() {
            found = json.next_key().ok().and_then(is_values);
        }
        found == Some(true)
    }

    /// An object of `size`, `indices` and `values`. Without indices the values are the whole vector.
    fn sparse_vector(&mut self) -> Result<(), Fault> {
        let start = self.batch.coordinates.len();
        let mut size = None;
        let [mut indices, mut values] = [None, None];
        let mut next = self.json.known_object()?.map(str::to_owned);
        while let Some(key) = next {
            match (key.as_str(), self.json.peek()?) {
                ("size", peek) if peek.is_num() => size = Some(self.json.known_float(peek)? as f32),
                ("indices" | "values", Peek::Array) => {
                    let first = self.json.known_array()?;
                    self.coordinates(first)?;
                    let list = if key == "values" { &mut values } else { &mut indices };
                    *list = Some(self.batch.coordinates.split_off(start));
                }
                (_, peek) => self.json.known_skip(peek)?,
            }
            next = self.json.next_key()?.map(str::to_owned);
        }
        let values = values.unwrap_or_default();
        match indices {
            Some(indices) => vector::push_sparse(size, &indices, &values, &mut self.batch.coordinates)?,
            None => self.batch.coordinates.extend(values),
        }
        Ok(())
    }

    fn coordinates(&mut self, mut next: Option<Peek>) -> Result<(), Fault> {
        for position in 1..=MAX_DIMENSIONS + 1 {
            let Some(peek) = next else { return Ok(()) };
            let misfit = |found| format!("coordinate {position} of the vector is {found}, not a number");
            let coordinate = match peek {
                _ if peek.is_num() => self.json.known_float(peek)? as f32,
                Peek::String => {
                    let word = self.json.known_str()?;
                    vector::coordinate(word).ok_or_else(|| misfit(quoted(word)))?
                }
                Peek::Object if let Some(number) = mongo::number(self.in_view()) => {
                    self.json.known_skip(peek)?;
                    vector::coordinate(&number).ok_or_else(|| misfit(quoted(&number)))?
                }
                _ => return Err(misfit(self.found(peek)?).into()),
            };
            self.batch.coordinates.push(coordinate);
            next = self.json.array_step()?;
        }
        Err(vector::too_long().into())
    }

    fn found(&mut self, peek: Peek) -> Result<String, Fault> {
        let start = self.json.current_index();
        self.json.known_skip(peek)?;
        Ok(quoted(&self.text[start..self.json.current_index()]))
    }
}
