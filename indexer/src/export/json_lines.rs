//! An export as JSON Lines.

use std::io::{self, Write};

use serde::ser::{SerializeMap, Serializer};

use super::layout::Layout;
use super::rows::{Row, Writer, present};

pub(super) struct JsonLines<'a, W> {
    pub layout: &'a Layout,
    pub file: W,
}

impl<W: Write> Writer for JsonLines<'_, W> {
    fn write(&mut self, rows: &[Row]) -> io::Result<()> {
        for row in rows {
            let mut json = serde_json::Serializer::new(&mut self.file);
            let mut object = json.serialize_map(None)?;
            object.serialize_entry(&self.layout.id, &row.id)?;
            present(&self.layout.columns, &row.cells)
                .try_for_each(|(name, cell)| object.serialize_entry(name, &cell))?;
            object.serialize_entry(&self.layout.vector, &row.vector)?;
            object.end()?;
            self.file.write_all(b"\n")?;
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.file.flush()
    }
}
