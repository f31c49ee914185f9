//! Columns that a later file holds in place of an archive's own.

use std::sync::Arc;

use super::array::Array;
use super::atlas::Tier;
use super::fields::ColumnReader;
use super::loaded::Index;
use super::sections::{Kind, Misfit, Sections, fits};
use super::short_codes::SHORT_CODES;
use crate::schema::Schema;

/// Marks a patch, and holds the checksums of the archive whose points its columns are in the order of.
pub(crate) static PATCHED: Kind<Array<u32>> = Kind::required("patched", 1);

impl Index {
    /// The same points with the columns of a patch, whose own schema this is, and no others.
    pub(crate) fn with_columns(&self, patch: &Sections, schema: Schema) -> Result<Self, Misfit> {
        let (fields, object_lists) = ColumnReader::new(patch, self.points(), self.atlas(), true)?.all(&schema)?;
        let mut index = self.clone();
        (index.schema, index.fields, index.object_lists) = (schema, fields, object_lists);
        Ok(index)
    }

    /// Takes the fields and lists with some names from a [patch](Self::with_columns), in place of its own.
    pub(crate) fn replace(&mut self, patch: &Self, names: &[String]) {
        let is_named = |name: &String| names.contains(name);
        let own = (&mut self.schema.fields, &mut self.fields);
        replace(own, (&patch.schema.fields[..], &patch.fields[..]), |field| is_named(&field.name));
        let own = (&mut self.schema.object_lists, &mut self.object_lists);
        replace(own, (&patch.schema.object_lists[..], &patch.object_lists[..]), |list| is_named(&list.name));
    }

    /// Checks what it takes to write new columns for an index [for filters](Self::for_filters).
    pub(crate) fn with_layout(mut self, sections: &Sections) -> Result<Self, Misfit> {
        let spans_all = |starts: &[u32]| {
            starts.is_sorted_by(|a, b| a < b)
                && starts.first() == Some(&0)
                && starts.last() == Some(&(self.points() as u32))
        };
        let [clusters, regions] = self.tiers();
        fits(spans_all(clusters) && (regions == [0] || spans_all(regions)), "clusters")?;
        let short_codes = sections.get(&SHORT_CODES, "")?;
        fits(short_codes.as_ref().is_none_or(|codes| codes.is_sound(self.points())), "short codes")?;
        self.short_codes = short_codes;
        Ok(self)
    }

    /// The first point of each cluster and of each region, and the end of the last.
    pub fn tiers(&self) -> [&[u32]; 2] {
        [Tier::Clusters, Tier::Regions].map(|tier| self.atlas().starts(tier))
    }
}

fn replace<About: Clone, Stored>(
    (about, stored): (&mut Vec<About>, &mut Vec<Option<Arc<Stored>>>),
    (new_about, new_stored): (&[About], &[Option<Arc<Stored>>]),
    is_replaced: impl Fn(&About) -> bool,
) {
    let kept = about.drain(..).zip(stored.drain(..)).filter(|(about, _)| !is_replaced(about));
    let new = new_about.iter().cloned().zip(new_stored.iter().cloned()).filter(|(about, _)| is_replaced(about));
    (*about, *stored) = kept.chain(new).unzip();
}
