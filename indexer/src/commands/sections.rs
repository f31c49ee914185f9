//! The sections of a version's archives, as `inspect` lists them.

use std::collections::HashMap;

use fiber_common::archive::Manifest;
use fiber_common::index::{Entry, Temperature};
use fiber_common::quoted::{Quoted, escape};
use fiber_common::store::{Store, StoreError};

use super::{Outcome, say};

/// What the tables of all the archives say, summed.
#[derive(Default)]
pub(super) struct SectionSizes {
    /// The memory that they take if only their cold parts stay on disk.
    pub(super) beside_cache: u64,
    /// The same if their warm parts do too.
    pub(super) from_disk: u64,
    /// In the order in which they first appear.
    sections: Vec<Entry>,
}

impl SectionSizes {
    pub(super) fn of(store: &Store, manifest: &Manifest) -> Result<Self, StoreError> {
        let mut sizes = Self::default();
        let mut positions = HashMap::new();
        for (at, file) in manifest.segments().flat_map(|segment| segment.files().enumerate()) {
            let excerpt = store.excerpt_of(file)?;
            // A patch is always held whole.
            let resident =
                |coldest| excerpt.placement().resident_bytes(if at == 0 { coldest } else { Temperature::Cold });
            sizes.beside_cache += resident(Temperature::Warm);
            sizes.from_disk += resident(Temperature::Hot);
            for entry in excerpt.sections() {
                let line = (entry.name.clone(), entry.subject.clone(), entry.version, entry.temperature as u8);
                let at = *positions.entry(line).or_insert(sizes.sections.len());
                match sizes.sections.get_mut(at) {
                    Some(sum) => sum.bytes = sum.bytes.zip(entry.bytes).map(|(sum, more)| sum + more),
                    None => sizes.sections.push(entry.clone()),
                }
            }
        }
        Ok(sizes)
    }

    pub(super) fn list(&self) -> Outcome {
        say("\n         bytes  read  need      version  section")?;
        for Entry { name, subject, version, is_required, temperature, bytes, .. } in &self.sections {
            let bytes = bytes.map_or("-".into(), |bytes| bytes.to_string());
            let need = if *is_required { "required" } else { "optional" };
            let about = if subject.is_empty() { String::new() } else { format!(" of {}", Quoted(subject)) };
            say(format_args!("{bytes:>14}  {temperature:4}  {need}  {version:>7}  {}{about}", escape(name)))?;
        }
        Ok(())
    }
}
