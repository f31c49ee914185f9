//! The sections of an archive: what names one, and how a reader finds it and uses it in place.
//!
//! To add one:
//!
//! 1. Give its type `#[derive(Archive, Serialize)]`, `impl Section` and a check of soundness. If it may stay on disk,
//!    [`Section::bulk`] names the array. Declare its kind beside it, as `Kind::optional("name", 1)`.
//! 2. Open it with `sections.get(&NAME, subject)`, and check it. A search must be right without it, since earlier
//!    archives lack it.
//! 3. Write it with `contents.add(&NAME, subject, temperature, value)`, and list it in `docs/format.md`.
//!
//! Checksums, `inspect`, the memory budget and the placement on disk then follow from the table of sections.
//! Earlier releases refuse an archive with a new `Kind::required`. Any change to a section's stored form raises its
//! version, and the earlier one must still be read.

use std::collections::HashMap;
use std::fmt;
use std::io::{self, Write};
use std::marker::PhantomData;
use std::ops::{Deref, Range};
use std::sync::Arc;

use bytemuck::Pod;
use rkyv::api::high::{HighSerializer, HighValidator};
use rkyv::bytecheck::CheckBytes;
use rkyv::rancor::BoxedError;
use rkyv::ser::allocator::ArenaHandle;
use rkyv::ser::writer::IoWriter;
use rkyv::{Archive, Serialize};

use super::array::Array;
use super::memory::{Memory, Validated};
use crate::quoted::Quoted;

/// How often queries read a section.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Temperature {
    /// Widely, by every query: atlas, codes, ids and inverted indexes.
    Hot,
    /// For some tens of points in each query: rows, neighbours, and short text that is only stored.
    Warm,
    /// Only for hits or an exact search: full vectors and long text.
    Cold,
}

impl fmt::Display for Temperature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Hot => "hot",
            Self::Warm => "warm",
            Self::Cold => "cold",
        })
    }
}

/// Says, as a clause about an archive, which of its parts contradict each other.
pub(crate) type Misfit = String;

pub(crate) fn fits(holds: bool, parts: &str) -> Result<(), Misfit> {
    if holds { Ok(()) } else { Err(format!("its {parts} do not fit together")) }
}

/// A type that can be the root of a section.
pub trait Section:
    Archive<Archived: for<'a> CheckBytes<HighValidator<'a, BoxedError>> + Sync>
    + for<'a, 'w> Serialize<HighSerializer<IoWriter<&'w mut dyn Write>, ArenaHandle<'a>, BoxedError>>
{
    /// The one array that may stay on disk if the section is not hot. The rest is always in memory, because a change
    /// to the file must not reach a pointer or a length.
    fn bulk(_: &Self::Archived) -> &[u8] {
        &[]
    }
}

impl<T: Pod + Sync> Section for Array<T> {
    fn bulk(items: &Self::Archived) -> &[u8] {
        bytemuck::cast_slice(items)
    }
}

/// Writes a value as an rkyv archive of its own.
pub(super) fn serialize<T: Section>(value: &T, out: &mut dyn Write) -> io::Result<()> {
    rkyv::api::high::to_bytes_in::<_, BoxedError>(value, IoWriter::new(out)).map(drop).map_err(io::Error::other)
}

/// Where an array lies in some bytes that hold it.
pub(crate) fn offsets<T: Pod>(bytes: &[u8], array: &[T]) -> Range<usize> {
    // An empty array may stand anywhere.
    let start = if array.is_empty() { 0 } else { array.as_ptr().addr() - bytes.as_ptr().addr() };
    start..start + size_of_val(array)
}

/// Where the [bulk](Section::bulk) lies in the bytes of a section, unless they are malformed.
fn bulk_of<T: Section>(section: &[u8]) -> Option<Range<usize>> {
    Some(offsets(section, T::bulk(rkyv::access::<T::Archived, BoxedError>(section).ok()?)))
}

/// What a reader and a writer know of a kind of section, apart from its type.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tag {
    pub(crate) name: &'static str,
    pub(crate) version: u32,
    pub(crate) is_required: bool,
    pub(crate) bulk_of: fn(&[u8]) -> Option<Range<usize>>,
}

impl Tag {
    /// Whether a section is of this kind and version.
    pub(crate) fn matches(&self, entry: &Entry) -> bool {
        (self.name, self.version) == (&entry.name, entry.version)
    }
}

/// A kind of section, whose root is a `T`. Any change to the stored form of `T` needs a new version.
pub struct Kind<T> {
    pub(crate) tag: Tag,
    root: PhantomData<fn() -> T>,
}

impl<T: Section> Kind<T> {
    /// One that a reader must know to open the archive. It is also listed in `required.rs`.
    pub(crate) const fn required(name: &'static str, version: u32) -> Self {
        Self { tag: Tag { name, version, is_required: true, bulk_of: bulk_of::<T> }, root: PhantomData }
    }

    /// One without which a search is still right, so that a reader which does not know it skips it.
    pub(crate) const fn optional(name: &'static str, version: u32) -> Self {
        Self { tag: Tag { name, version, is_required: false, bulk_of: bulk_of::<T> }, root: PhantomData }
    }
}

/// One line of an archive's table of sections.
#[derive(Clone, Debug)]
pub struct Entry {
    /// The name of its kind.
    pub name: String,
    /// The field or the list of objects that it is about, or nothing.
    pub subject: String,
    /// The version of its kind.
    pub version: u32,
    /// Whether a reader that does not know it must refuse the archive.
    pub is_required: bool,
    /// How often queries read its bulk.
    pub temperature: Temperature,
    /// Its length, unless it shares its bytes with other sections or is not in the file.
    pub bytes: Option<u64>,
    /// Where its rkyv archive lies.
    pub(crate) range: Range<usize>,
    /// The bytes that may stay on disk, counted from the start of `range`.
    pub(crate) bulk: Range<usize>,
    /// What `range` lies in, if the section was made in memory and is not in the file.
    pub(crate) made: Option<Arc<Memory>>,
}

impl Entry {
    /// A hot section in the file.
    pub(crate) fn new(tag: Tag, subject: &str, range: Range<usize>) -> Self {
        let Tag { name, version, is_required, .. } = tag;
        let (name, subject, temperature) = (name.to_owned(), subject.to_owned(), Temperature::Hot);
        Self { name, subject, version, is_required, temperature, bytes: None, range, bulk: 0..0, made: None }
    }

    /// A small section that is made in memory.
    pub(crate) fn made<T: Section>(kind: &Kind<T>, subject: &str, value: &T) -> io::Result<Self> {
        let mut bytes = Vec::new();
        serialize(value, &mut bytes)?;
        let made = Some(Arc::new(Memory::copy(&bytes[..], bytes.len())?));
        Ok(Self { made, ..Self::new(kind.tag, subject, 0..bytes.len()) })
    }
}

/// Names it in a message.
impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "section {}", Quoted(&self.name))?;
        if self.subject.is_empty() { Ok(()) } else { write!(f, " of {}", Quoted(&self.subject)) }
    }
}

/// A section whose structure has been validated. It keeps its memory alive.
pub(crate) struct InPlace<T: Section> {
    root: Validated<T::Archived>,
    /// Whether its bulk is read from the disk.
    pub(crate) is_on_disk: bool,
}

impl<T: Section> InPlace<T> {
    /// `file` is the whole archive, of which what is no colder than `resident` is in memory.
    pub(super) fn new(file: &Arc<Memory>, entry: &Entry, resident: Temperature) -> Result<Self, Misfit> {
        let memory = entry.made.as_ref().unwrap_or(file);
        let root = Validated::<T::Archived>::new(Arc::clone(memory), entry.range.clone())
            .map_err(|_| format!("the structure of its {entry} is malformed"))?;
        let bulk = offsets(&memory.bytes()[entry.range.clone()], T::bulk(&root));
        if entry.temperature > Temperature::Hot && bulk != entry.bulk {
            return Err(format!("its table is wrong about which bytes of its {entry} may stay on disk"));
        }
        Ok(Self { root, is_on_disk: entry.temperature > resident })
    }

    /// A value that is in no archive.
    pub(super) fn made(value: &T) -> io::Result<Self> {
        let mut bytes = Vec::new();
        serialize(value, &mut bytes)?;
        let root = Validated::new(Arc::new(Memory::copy(&bytes[..], bytes.len())?), 0..bytes.len());
        Ok(Self { root: root.map_err(|_| io::ErrorKind::InvalidData)?, is_on_disk: false })
    }
}

impl<T: Section> Clone for InPlace<T> {
    fn clone(&self) -> Self {
        Self { root: self.root.clone(), is_on_disk: self.is_on_disk }
    }
}

impl<T: Section> Deref for InPlace<T> {
    type Target = T::Archived;

    #[inline]
    fn deref(&self) -> &T::Archived {
        &self.root
    }
}

/// An archive's sections, by their names and subjects.
#[derive(Default)]
pub(crate) struct Directory(HashMap<(String, String), Entry>);

impl Directory {
    pub(crate) fn insert(&mut self, entry: Entry) {
        self.0.insert((entry.name.clone(), entry.subject.clone()), entry);
    }

    /// A section of another version counts as none.
    pub(crate) fn find(&self, tag: Tag, subject: &str) -> Option<&Entry> {
        self.0.get(&(tag.name.to_owned(), subject.to_owned())).filter(|entry| tag.matches(entry))
    }

    pub(crate) fn require(&self, tag: Tag, subject: &str) -> Result<&Entry, Misfit> {
        self.find(tag, subject).ok_or_else(|| format!("it lacks its {}", Entry::new(tag, subject, 0..0)))
    }
}

impl FromIterator<Entry> for Directory {
    fn from_iter<I: IntoIterator<Item = Entry>>(entries: I) -> Self {
        let mut directory = Self::default();
        entries.into_iter().for_each(|entry| directory.insert(entry));
        directory
    }
}

/// The bytes of an archive, and where its sections lie in them.
pub(crate) struct Sections {
    pub(crate) file: Arc<Memory>,
    pub(crate) directory: Directory,
    /// The coldest of them that are in memory.
    pub(crate) resident: Temperature,
}

impl Sections {
    /// A section that the archive may lack.
    pub(crate) fn get<T: Section>(&self, kind: &Kind<T>, subject: &str) -> Result<Option<InPlace<T>>, Misfit> {
        self.directory.find(kind.tag, subject).map(|entry| InPlace::new(&self.file, entry, self.resident)).transpose()
    }

    /// A section that it must have.
    pub(crate) fn require<T: Section>(&self, kind: &Kind<T>, subject: &str) -> Result<InPlace<T>, Misfit> {
        InPlace::new(&self.file, self.directory.require(kind.tag, subject)?, self.resident)
    }
}
