//! What a build makes: the sections of an index, before they are written.

use std::io::{self, Write};

use super::sections::{Kind, Section, Tag, Temperature, serialize};

type Serializer = Box<dyn FnOnce(&mut dyn Write) -> io::Result<()> + Send>;

pub(crate) struct NewSection {
    pub(crate) tag: Tag,
    pub(crate) subject: String,
    pub(crate) temperature: Temperature,
    /// Writes the value, and frees it.
    pub(crate) serialize: Serializer,
}

/// Sections in the order in which they will be stored.
#[derive(Default)]
pub struct Contents(pub(crate) Vec<NewSection>);

impl Contents {
    /// Adds a section. Its `subject` is the field that it is about, or nothing.
    pub fn add<T: Section + Send + 'static>(
        &mut self,
        kind: &Kind<T>,
        subject: &str,
        temperature: Temperature,
        value: T,
    ) {
        let serialize: Serializer = Box::new(move |out| serialize(&value, out));
        self.0.push(NewSection { tag: kind.tag, subject: subject.to_owned(), temperature, serialize });
    }

    /// Adds the sections of another.
    pub fn append(&mut self, more: Self) {
        self.0.extend(more.0);
    }
}
