//! The rows of one chunk, as a format's parser hands them over.

use fiber_common::quoted::quoted;
use fiber_common::schema::{FieldType, MAX_DIMENSIONS, member_name};
use foldhash::HashMap;

use super::{Nesting, Origin, Roles, vector};
use crate::dataset::Texts;
use crate::input::InputArgs;
use crate::input::limits::{MAX_FIELDS, MAX_NAME_BYTES, MAX_ROW_VALUES, MAX_VALUE_BYTES};

/// Where a column's values go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    /// To [`Batch::coordinates`].
    Vector,
    /// Nowhere.
    Ignored,
    /// To [`Batch::push`].
    Field(usize),
}

/// One column's values, each with its row.
#[derive(Debug, Default)]
pub struct Cells {
    pub name: String,
    pub list: bool,
    pub ignored: bool,
    pub declared: Option<FieldType>,
    pub rows: Vec<u32>,
    pub tagged: Texts,
    pub nesting: Nesting,
    /// In a patch, the rows that name it with a null or a list.
    named: Vec<u32>,
    is_dotted: bool,
    /// The coordinate of the vector that it holds, if it is one of [`Roles::dimensions`].
    dimension: Option<usize>,
}

/// A parser pushes a row's values, then ends the row.
#[derive(Debug)]
pub struct Batch<'a> {
    roles: &'a Roles<'a>,
    slots: HashMap<String, Slot>,
    most_rows: usize,
    /// Columns that a sound row has named.
    sound_columns: usize,
    row_values: usize,
    /// The objects that the current row has opened, and the innermost that is still open, or 0.
    row_objects: u32,
    open_object: u32,
    /// What the current row has given for each of [`Roles::dimensions`].
    row_coordinates: Vec<Option<f32>>,
    /// The columns, in the order in which they first appear.
    pub columns: Vec<Cells>,
    /// Each row's line or row number in its file.
    pub lines: Vec<u64>,
    /// The vectors of the sound rows, then that of the row being parsed.
    pub coordinates: Vec<f32>,
    /// Where each row's vector ends.
    pub ends: Vec<usize>,
    /// The broken rows, each with the reason.
    pub faults: Vec<(usize, String)>,
    /// The rows whose cells are all empty.
    pub blank: Vec<usize>,
    /// Whether the cells were parted by semicolons, as they are where the comma is the decimal mark.
    pub semicolons: bool,
    /// Whether each row names its own fields, as in JSON, and not a header those of all.
    pub is_sparse: bool,
}

impl<'a> Batch<'a> {
    /// An empty batch that is full at `most_rows`.
    pub fn new(roles: &'a Roles<'a>, most_rows: usize) -> Self {
        Self {
            roles,
            slots: HashMap::default(),
            most_rows,
            sound_columns: 0,
            row_values: 0,
            row_objects: 0,
            open_object: 0,
            row_coordinates: vec![None; roles.dimensions.len()],
            columns: Vec::new(),
            lines: Vec::new(),
            coordinates: Vec::new(),
            ends: Vec::new(),
            faults: Vec::new(),
            blank: Vec::new(),
            semicolons: false,
            is_sparse: false,
        }
    }

    /// The user's flags.
    pub fn args(&self) -> &'a InputArgs {
        self.roles.args
    }

    /// Whether the parser may stop.
    pub fn is_full(&self) -> bool {
        self.lines.len() >= self.most_rows
    }

    /// Where the values under this dotted name go.
    pub fn slot(&mut self, name: &str) -> Result<Slot, String> {
        if let Some(&slot) = self.slots.get(name) {
            return Ok(slot);
        }
        if name.len() > MAX_NAME_BYTES {
            return Err(format!("the name {} is longer than the limit of {MAX_NAME_BYTES} bytes", quoted(name)));
        }
        if self.columns.len() >= MAX_FIELDS {
            return Err(too_many_fields(name));
        }
        let slot = if self.roles.vector.as_ref().is_some_and(|(vector, _)| vector == name) {
            Slot::Vector
        } else {
            let dimension = self.roles.dimensions.iter().position(|column| column == name);
            let ignored = dimension.is_some() || self.roles.ignores(name);
            self.columns.push(Cells {
                name: name.to_owned(),
                ignored,
                is_dotted: name.contains('.'),
                dimension,
                ..Cells::default()
            });
            if ignored && dimension.is_none() { Slot::Ignored } else { Slot::Field(self.columns.len() - 1) }
        };
        self.slots.insert(name.to_owned(), slot);
        Ok(slot)
    }

    /// Records that a field may hold several values, even if no row does.
    pub fn mark_list(&mut self, field: usize) {
        self.columns[field].list = true;
        self.columns[field].nesting.is_list = true;
    }

    /// Records that the current row names a field, whether or not it gives a value.
    pub fn mention(&mut self, field: usize) {
        self.columns[field].named.extend(self.roles.args.is_patch.then_some(self.lines.len() as u32));
    }

    /// The rows of a patch that name one of its columns, perhaps several times. An object is named by its members.
    pub fn rows_naming<'c>(&self, cells: &'c Cells) -> impl Iterator<Item = u32> + use<'c> {
        let has_members = || self.columns.iter().any(|other| member_name(&cells.name, &other.name).is_some());
        let is_in_every_row = !self.is_sparse && (cells.nesting.is_list || !cells.rows.is_empty() || !has_members());
        let every_row = 0..if is_in_every_row { self.lines.len() as u32 } else { 0 };
        every_row.chain(cells.rows.iter().chain(&cells.named).copied())
    }

    /// Starts an object under a field's name. It gives what [`Batch::close_object`] needs.
    pub fn open_object(&mut self, field: usize) -> Result<u32, String> {
        self.row_objects += 1;
        if self.row_objects as usize > MAX_ROW_VALUES {
            let name = &self.columns[field].name;
            return Err(format!(
                "the row holds more than the limit of {MAX_ROW_VALUES} objects; pass --type {name}=skip"
            ));
        }
        self.columns[field].nesting.objects.push((self.lines.len() as u32, self.row_objects));
        Ok(std::mem::replace(&mut self.open_object, self.row_objects))
    }

    /// Goes back to the object around it.
    pub fn close_object(&mut self, outer: u32) {
        self.open_object = outer;
    }

    /// Records the type that the file declares, for a field that turns out to have no value.
    pub fn declare(&mut self, field: usize, kind: FieldType) {
        self.columns[field].declared = Some(kind);
    }

    /// Adds a value to the current row.
    pub fn push(&mut self, field: usize, origin: Origin, text: &str, in_list: bool) -> Result<(), String> {
        let row = self.lines.len() as u32;
        let cells = &mut self.columns[field];
        let name = &cells.name;
        if let Some(dimension) = cells.dimension {
            let coordinate = vector::coordinate(text).or_else(|| vector::coordinate(&text.replace(',', ".")));
            let earlier = std::mem::replace(&mut self.row_coordinates[dimension], coordinate);
            let misfit = || format!("{} in {} is not one coordinate of the vector", quoted(text), quoted(name));
            return coordinate.filter(|_| earlier.is_none()).map(drop).ok_or_else(misfit);
        }
        if text.len() > MAX_VALUE_BYTES {
            return Err(format!(
                "the value {} has {} bytes, and the limit is {MAX_VALUE_BYTES}; shorten it or pass --type {name}=skip",
                quoted(text),
                text.len()
            ));
        }
        self.row_values += 1;
        if self.row_values > MAX_ROW_VALUES {
            return Err(format!(
                "the row holds more than the limit of {MAX_ROW_VALUES} values; pass --type {name}=skip"
            ));
        }
        if !in_list && cells.rows.last() == Some(&row) {
            return Err(format!("{} is given twice, the second time as {}; keep one", quoted(name), quoted(text)));
        }
        cells.list |= in_list;
        cells.rows.push(row);
        cells.nesting.owners.extend(cells.is_dotted.then_some(self.open_object));
        cells.tagged.push_tagged(origin as u8, text);
        Ok(())
    }

    /// The current row's vector, so far.
    pub fn vector(&self) -> &[f32] {
        &self.coordinates[self.ends.last().copied().unwrap_or(0)..]
    }

    /// Fails if the current row already has a vector.
    pub fn start_vector(&self) -> Result<(), String> {
        if self.vector().is_empty() { Ok(()) } else { Err("the row has two vectors; keep one".into()) }
    }

    /// Adds the current row's vector, as a text spells its numbers or its bytes.
    pub fn push_vector_text(&mut self, text: &str) -> Result<(), String> {
        match self.args().bytes_of(None).filter(|_| !text.contains([',', ' ', '[', '{'])) {
            Some(form) => self.push_vector_bytes(&form.of_text(text)?),
            None => vector::parse(text, &mut self.coordinates),
        }
    }

    /// Adds its bytes, which are decoded when the row ends.
    pub fn push_vector_bytes(&mut self, bytes: &[u8]) -> Result<(), String> {
        if bytes.len() > size_of::<f32>() * MAX_DIMENSIONS {
            return Err(vector::too_long());
        }
        self.coordinates.extend(bytes.iter().map(|&byte| f32::from(byte)));
        Ok(())
    }

    /// Ends a row with its parser's verdict, and checks its vector.
    pub fn end_row(&mut self, line: u64, parsed: Result<(), String>) {
        if parsed.is_err() && self.columns.len() > self.sound_columns {
            self.forget_new_columns();
        }
        (self.sound_columns, self.row_values) = (self.columns.len(), 0);
        (self.row_objects, self.open_object) = (0, 0);
        let checked = parsed.and_then(|()| self.finish_vector()).and_then(|()| self.check_vector());
        self.row_coordinates.fill(None);
        if let Err(fault) = checked {
            self.faults.push((self.lines.len(), fault));
            self.coordinates.truncate(self.coordinates.len() - self.vector().len());
        }
        self.ends.push(self.coordinates.len());
        self.lines.push(line);
    }

    /// Keeps the columns named so far, as a header's are, whatever becomes of the current row.
    pub fn keep_columns(&mut self) {
        self.sound_columns = self.columns.len();
    }

    /// Adds a row of empty cells, which is a point only if a file of vectors has one for it.
    pub fn blank_row(&mut self, line: u64) {
        self.blank.push(self.lines.len());
        self.ends.push(self.coordinates.len());
        self.lines.push(line);
    }

    /// Gives every row one value, unless the file has that column itself.
    pub fn fill(&mut self, name: &str, value: Option<&str>) -> Result<(), String> {
        if !self.slots.contains_key(name)
            && let (Slot::Field(field), Some(value)) = (self.slot(name)?, value)
        {
            let cells = &mut self.columns[field];
            cells.rows.extend(0..self.lines.len() as u32);
            cells.nesting.owners.resize(if cells.is_dotted { cells.rows.len() } else { 0 }, 0);
            self.lines.iter().for_each(|_| cells.tagged.push_tagged(Origin::Cell as u8, value));
        }
        Ok(())
    }

    /// Each row's vector, which is empty where the row is broken or blank.
    pub fn vectors(&self) -> impl Iterator<Item = &[f32]> + Clone {
        std::iter::once(&0).chain(&self.ends).zip(&self.ends).map(|(&start, &end)| &self.coordinates[start..end])
    }

    /// Keeps the rows that are marked, of which none is blank, and every column.
    pub fn retain(&mut self, keep: &[bool]) {
        let new_rows = new_numbers(keep);
        for Cells { rows, tagged, nesting, .. } in &mut self.columns {
            nesting.renumber(rows, &new_rows);
            *tagged = tagged.kept(rows.iter().map(|&row| keep[row as usize]));
            *rows = rows.iter().filter_map(|&row| new_rows[row as usize]).collect();
        }
        let mut coordinates = Vec::new();
        let mut ends = Vec::new();
        let mut lines = Vec::new();
        for ((vector, &line), _) in self.vectors().zip(&self.lines).zip(keep).filter(|(_, keep)| **keep) {
            coordinates.extend_from_slice(vector);
            ends.push(coordinates.len());
            lines.push(line);
        }
        (self.coordinates, self.ends, self.lines) = (coordinates, ends, lines);
        self.faults.retain_mut(|(row, _)| new_rows[*row].map(|new| *row = new as usize).is_some());
        self.blank.clear();
    }

    /// A broken row's names may be debris, and must not become fields.
    fn forget_new_columns(&mut self) {
        for cells in self.columns.drain(self.sound_columns..) {
            self.slots.remove(&cells.name);
        }
    }

    /// Joins a vector's columns, and decodes its bytes.
    fn finish_vector(&mut self) -> Result<(), String> {
        for (coordinate, name) in self.row_coordinates.iter().zip(&self.roles.dimensions) {
            self.coordinates
                .push(coordinate.ok_or_else(|| format!("the vector has no coordinate in {}", quoted(name)))?);
        }
        if let Some(form) = self.args().bytes_of(Some(self.vector().len())) {
            let decoded = form.decode(self.vector())?;
            self.coordinates.truncate(self.coordinates.len() - self.vector().len());
            self.coordinates.extend(decoded);
        }
        Ok(())
    }

    fn check_vector(&self) -> Result<(), String> {
        let Some((name, metric)) = &self.roles.vector else { return Ok(()) };
        match self.vector().len() {
            0 => Err(format!("there is no vector under {}", quoted(name))),
            1..=MAX_DIMENSIONS => vector::check(self.vector(), *metric),
            _ => Err(vector::too_long()),
        }
    }
}

/// The number of each row among those that are kept.
pub fn new_numbers(keep: &[bool]) -> Vec<Option<u32>> {
    let mut numbers = 0..;
    keep.iter().map(|&keep| if keep { numbers.next() } else { None }).collect()
}

/// The message for a field that passes [`MAX_FIELDS`].
pub fn too_many_fields(name: &str) -> String {
    let object = name.split_once('.').map_or("FIELD", |(object, _)| object);
    format!("{} is past the limit of {MAX_FIELDS} fields; leave some out with --type {object}=skip", quoted(name))
}
