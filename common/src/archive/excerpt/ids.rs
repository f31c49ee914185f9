//! Finds points by their ids, and ids by their points.

use std::ops::Range;

use super::Excerpt;
use crate::archive::error::{ArchiveError, misfit};
use crate::index::texts::{FOLDED_IDS, FREE, home};
use crate::index::{Array, IDS, Texts};
use crate::twins::folded;

/// Where the arrays of the ids lie in the file.
struct Places {
    slots: Range<usize>,
    starts: Range<usize>,
    joined: Range<usize>,
}

impl Excerpt {
    /// The stored point with each of some ids, if there is one.
    pub fn find(&mut self, ids: &[&str]) -> Result<Vec<Option<u32>>, ArchiveError> {
        let slots = self.places_of_ids()?.slots;
        let candidates = self.probe(slots, ids.iter().copied())?;
        let places = self.places_of(candidates.iter().map(|&(_, point)| point))?;
        let alike = candidates.into_iter().zip(places).filter(|((id, _), place)| place.len() == ids[*id].len());
        let alike = Vec::from_iter(alike);
        self.image.fetch(alike.iter().map(|(_, place)| place.clone()))?;
        let mut found = vec![None; ids.len()];
        for ((id, point), place) in alike {
            if self.image.bytes()[place] == *ids[id].as_bytes() {
                found[id] = Some(point);
            }
        }
        Ok(found)
    }

    /// The id of each of some stored points.
    pub fn ids_of(&mut self, points: &[u32]) -> Result<Vec<String>, ArchiveError> {
        let places = self.places_of(points.iter().copied())?;
        self.image.fetch(places.iter().cloned())?;
        Ok(places.into_iter().map(|place| String::from_utf8_lossy(&self.image.bytes()[place]).into_owned()).collect())
    }

    /// Shows every stored point and its id. This fetches all the ids.
    pub fn for_each_id(&mut self, mut show: impl FnMut(u32, &str)) -> Result<(), ArchiveError> {
        let Places { starts, joined, .. } = self.places_of_ids()?;
        self.image.fetch([starts, joined])?;
        for (point, place) in (0..).zip(self.places_of(0..self.label.points)?) {
            show(point, &String::from_utf8_lossy(&self.image.bytes()[place]));
        }
        Ok(())
    }

    /// The stored points, each with its id, whose [folded] ids are among some sorted ones.
    pub fn find_folded(&mut self, wanted: &[&str]) -> Result<Vec<(u32, String)>, ArchiveError> {
        let is_wanted = |id: &str| wanted.binary_search(&folded(id).as_str()).is_ok();
        let Some(entry) = self.directory.find(FOLDED_IDS.tag, "") else {
            let mut found = Vec::new();
            self.for_each_id(|point, id| found.extend(is_wanted(id).then(|| (point, id.to_owned()))))?;
            return Ok(found);
        };
        self.image.fetch_roots([entry])?;
        let slots = self.image.place(self.image.root::<Array<u32>>(entry)?);
        let mut points = Vec::from_iter(self.probe(slots, wanted.iter().copied())?.into_iter().map(|(_, point)| point));
        points.sort_unstable();
        points.dedup();
        let ids = self.ids_of(&points)?;
        Ok(points.into_iter().zip(ids).filter(|(_, id)| is_wanted(id)).collect())
    }

    fn places_of_ids(&mut self) -> Result<Places, ArchiveError> {
        let entry = self.directory.require(IDS.tag, "").map_err(ArchiveError::Damaged)?;
        self.image.fetch_roots([entry])?;
        let (image, stored) = (&self.image, self.image.root::<Texts>(entry)?);
        if stored.len() != self.label.points as usize {
            return Err(misfit("ids"));
        }
        let (slots, starts) = (image.place(&stored.slots), image.place(&stored.starts));
        Ok(Places { slots, starts, joined: image.place(stored.joined()) })
    }

    /// For each text, its position and each point in a table's slots from the text's home to the first free one.
    fn probe<'a>(
        &mut self,
        slots: Range<usize>,
        texts: impl Iterator<Item = &'a str>,
    ) -> Result<Vec<(usize, u32)>, ArchiveError> {
        let slot_count = slots.len() / size_of::<u32>();
        let mut probes = Vec::from_iter(texts.map(|text| home(text.as_bytes(), slot_count)).enumerate());
        let mut candidates = Vec::new();
        for _ in 0..slot_count {
            let held = self.image.items::<u32>(slots.clone(), probes.iter().map(|&(_, slot)| slot))?;
            let taken = Vec::from_iter(probes.into_iter().zip(held).filter(|&(_, point)| point != FREE));
            candidates.extend(taken.iter().map(|&((text, _), point)| (text, point)));
            probes = taken.into_iter().map(|((text, slot), _)| (text, (slot + 1) % slot_count)).collect();
            if probes.is_empty() {
                break;
            }
        }
        Ok(candidates)
    }

    /// Where the id of each point lies in the file.
    fn places_of(&mut self, points: impl Iterator<Item = u32>) -> Result<Vec<Range<usize>>, ArchiveError> {
        let Places { starts, joined, .. } = self.places_of_ids()?;
        let bounds = self.image.items::<u64>(starts, points.flat_map(|point| [point as usize, point as usize + 1]))?;
        let place = |&[start, end]: &[u64; 2]| match start <= end && end <= joined.len() as u64 {
            true => Ok(joined.start + start as usize..joined.start + end as usize),
            false => Err(misfit("ids")),
        };
        bounds.as_chunks().0.iter().map(place).collect()
    }
}
