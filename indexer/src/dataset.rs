//! The points as the readers hand them to the build: checked, typed, and in input order.

use std::fmt;

use fiber_common::quoted::escape;
use fiber_common::schema::{Field, FieldType, Schema, SortValue, Value, member_name};
use fiber_common::words::Analysis;

/// At least one point. Every coordinate is finite and within `MAX_COORDINATE`, ids are distinct, and for
/// cosine no vector is all zeros.
#[derive(Clone, Debug, PartialEq)]
pub struct Dataset {
    /// The length of every vector, from 1 to `MAX_DIMENSIONS`.
    pub dimensions: usize,
    /// The vectors as given, row after row.
    pub vectors: Vec<f32>,
    /// One per point.
    pub ids: Texts,
    /// The metadata, with distinct names.
    pub columns: Vec<Column>,
    /// Which of their values share an object.
    pub pairing: Pairing,
}

/// The [numbers](fiber_common::objects) that pair the members of lists of objects, as lists of integers.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pairing {
    /// For each list of objects, and under its name, the number of each object.
    pub objects: Vec<Column>,
    /// For each field within one, and under its name, the owner of each value.
    pub owners: Vec<Column>,
}

impl Dataset {
    /// A row that gives a member of one of a schema's lists of objects outside any object, with that member and list.
    pub(crate) fn loose_member<'a>(&'a self, schema: &'a Schema) -> Option<(usize, &'a str, &'a str)> {
        let holds = |column: &Column, row: usize| column.starts[row] < column.starts[row + 1];
        schema.object_lists.iter().find_map(|list| {
            let objects = self.pairing.objects.iter().find(|objects| objects.name == list.name);
            let mut members = self.columns.iter().filter(|column| member_name(&list.name, &column.name).is_some());
            members.find_map(|member| {
                let is_loose = |&row: &usize| holds(member, row) && !objects.is_some_and(|objects| holds(objects, row));
                Some(((0..self.ids.len()).find(is_loose)?, &*member.name, &*list.name))
            })
        })
    }

    /// Keeps the points that are marked. None may be left.
    pub(crate) fn retain(&mut self, keep: &[bool]) {
        retain_rows(&mut self.vectors, self.dimensions, keep.iter().copied());
        self.ids = self.ids.kept(keep.iter().copied());
        let Pairing { objects, owners } = &mut self.pairing;
        for Column { starts, entries, .. } in self.columns.iter_mut().chain(objects).chain(owners) {
            let mut kept = vec![0];
            let mut end = 0;
            for (run, _) in starts.windows(2).zip(keep).filter(|(_, keep)| **keep) {
                entries.copy_within(run[0] as usize..run[1] as usize, end as usize);
                end += run[1] - run[0];
                kept.push(end);
            }
            entries.truncate(end as usize);
            *starts = kept;
        }
    }

    /// What was understood: the points, their dimensions, and each field's type and fill. No line ending follows.
    pub fn summary(&self) -> impl fmt::Display {
        let points = self.ids.len();
        let names: Vec<String> = self.columns.iter().map(|column| escape(&column.name)).collect();
        let width = names.iter().map(|name| name.chars().count()).max().unwrap_or(0).min(40);
        let first_ids: Vec<String> = self.ids.iter().take(3).map(|id| id.chars().take(40).collect()).collect();
        let mut text = format!(
            "{points} point{} of {} dimensions, with ids {}{}",
            if points == 1 { "" } else { "s" },
            self.dimensions,
            escape(&first_ids.join(", ")),
            if points > first_ids.len() { ", …" } else { "" }
        );
        for (column, name) in self.columns.iter().zip(names) {
            let kind = format!("{}{}", column.kind, if column.list { " list" } else { "" });
            let present = column.present();
            // Rounded so that 0% and 100% mean none and all.
            let fill = (present * 1000 / points.max(1)).max(present.min(1)) as f64 / 10.0;
            let note = match column.indexed {
                false => ", stored only".into(),
                true => column.words.map(|analysis| format!(", {}", analysis.word_index())).unwrap_or_default(),
            };
            text += &format!("\n  {name:width$}  {kind:14}  {fill:5.1}% filled{note}");
        }
        text
    }
}

/// Keeps the marked rows of a matrix, in place.
pub(crate) fn retain_rows(matrix: &mut Vec<f32>, width: usize, keep: impl Iterator<Item = bool>) {
    let mut end = 0;
    for (row, _) in keep.enumerate().filter(|(_, keep)| *keep) {
        matrix.copy_within(row * width..(row + 1) * width, end);
        end += width;
    }
    matrix.truncate(end);
}

/// One field, dictionary-coded.
#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    /// Dotted where the input nested it.
    pub name: String,
    /// The type of each value.
    pub kind: FieldType,
    /// Whether a point may hold several values.
    pub list: bool,
    /// Whether filters may test it.
    pub indexed: bool,
    /// The kind of its word index, if it is indexed text that gets one.
    pub words: Option<Analysis>,
    /// The values, in any order. Repeats and unused ones are fine: the build sorts and merges them.
    pub dictionary: Dictionary,
    /// Point `i` holds `entries[starts[i]..starts[i + 1]]`; an empty run is a missing value.
    pub starts: Vec<u32>,
    /// Positions in `dictionary`.
    pub entries: Vec<u32>,
}

impl Column {
    /// A field that has no point yet.
    pub(crate) fn empty(field: &Field) -> Self {
        let Field { name, kind, list, indexed, words, .. } = field.clone();
        let dictionary = match kind {
            FieldType::Text => Dictionary::Texts(Texts::default()),
            _ => Dictionary::SortValues(Vec::new()),
        };
        Self { name, kind, list, indexed, words, dictionary, starts: vec![0], entries: Vec::new() }
    }

    /// A column of a [`Pairing`] that has no point yet.
    pub(crate) fn of_numbers(name: &str) -> Self {
        let (name, kind) = (name.to_owned(), FieldType::Integer);
        Self::empty(&Field { name, kind, list: true, indexed: false, words: None, present: 0 })
    }

    /// The field that it is.
    pub fn field(&self) -> Field {
        let Self { kind, list, indexed, words, .. } = *self;
        Field { name: self.name.clone(), kind, list, indexed, words, present: self.present() as u64 }
    }

    /// How many points hold a value.
    pub fn present(&self) -> usize {
        self.starts.windows(2).filter(|run| run[0] < run[1]).count()
    }

    /// What a point holds, in the order given.
    pub fn values(&self, point: usize) -> impl Iterator<Item = Value> {
        let entries = &self.entries[self.starts[point] as usize..self.starts[point + 1] as usize];
        entries.iter().filter_map(|&entry| match &self.dictionary {
            Dictionary::Texts(texts) => Some(Value::Text(texts.get(entry as usize).to_owned())),
            Dictionary::SortValues(sort_values) => sort_values[entry as usize].value(self.kind),
        })
    }
}

/// A column's values.
#[derive(Clone, Debug, PartialEq)]
pub enum Dictionary {
    /// Of a text field.
    Texts(Texts),
    /// Of any other.
    SortValues(Vec<SortValue>),
}

/// Many strings in one allocation.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Texts {
    joined: String,
    ends: Vec<usize>,
}

impl Texts {
    /// Appends a string.
    pub fn push(&mut self, text: &str) {
        self.joined.push_str(text);
        self.ends.push(self.joined.len());
    }

    /// Appends a string that starts with an ASCII tag.
    pub(crate) fn push_tagged(&mut self, tag: u8, text: &str) {
        self.joined.push(tag.into());
        self.push(text);
    }

    /// A copy of the strings that are marked.
    pub(crate) fn kept(&self, keep: impl Iterator<Item = bool>) -> Self {
        self.iter().zip(keep).filter_map(|(text, keep)| keep.then_some(text)).collect()
    }

    /// The length of all the strings together.
    pub(crate) fn bytes(&self) -> usize {
        self.joined.len()
    }

    /// How many strings there are.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The string at a position below `len`.
    pub fn get(&self, at: usize) -> &str {
        &self.joined[if at == 0 { 0 } else { self.ends[at - 1] }..self.ends[at]]
    }

    /// Every string, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> {
        (0..self.len()).map(|at| self.get(at))
    }
}

impl<S: AsRef<str>> FromIterator<S> for Texts {
    fn from_iter<I: IntoIterator<Item = S>>(texts: I) -> Self {
        let mut all = Self::default();
        texts.into_iter().for_each(|text| all.push(text.as_ref()));
        all
    }
}
