//! The structures of an index, as the build makes them and as a search reads them in place.
//!
//! Points are numbered in cluster order, so a cluster is a range and its share of a posting list is a slice. Each
//! structure is a [section](sections) whose kind stands beside its type. It checks itself once, at loading, so that no
//! search can read past it. A [bulk](Section::bulk) on disk may change after that, so no search trusts it as an offset.

mod array;
mod atlas;
mod calibration;
mod codes;
pub(crate) mod column;
mod contents;
mod costs;
mod dictionary;
pub(crate) mod disk;
mod fetching;
mod fields;
mod fit;
mod holders;
mod lists;
mod live;
mod loaded;
pub(crate) mod memory;
mod numbers;
mod order;
mod panels;
mod patches;
mod placement;
mod places;
mod radii;
pub(crate) mod required;
pub(crate) mod sections;
mod short_codes;
mod sorting;
mod spacing;
pub(crate) mod texts;
pub(crate) mod vectors;
mod walks;
pub(crate) mod words;

pub use array::{ArchivedArray, Array};
pub use atlas::{ATLAS, Atlas, MAX_CLUSTERS, Regions};
pub(crate) use atlas::{ArchivedRegions, Tier};
pub(crate) use calibration::SCAN_CALIBRATION;
pub use calibration::{
    Band, CALIBRATED_KS, Calibration, DEFAULT_TARGET, Depths, MISSES, SHORT_CALIBRATION, ScanEffort,
};
pub use codes::{CODES, Codes};
pub use column::{Column, ColumnKinds, MISSING, OBJECTS, OWNERS, Presence, VALUES};
pub use contents::Contents;
pub use costs::Costs;
pub(crate) use dictionary::Dictionary;
pub use disk::{DiskFault, DiskReads, Fetcher};
pub(crate) use fields::StoredColumn;
pub(crate) use fit::ArchivedFit;
pub use fit::{FIT, Fit, QUERIES};
pub use holders::Holders;
pub use lists::{GRAPH, Lengths, Lists};
pub use live::Live;
pub use loaded::Index;
pub(crate) use memory::Memory;
pub use numbers::{ClusterId, MAX_POINTS, PointId};
pub use order::{ID_ORDER, Order};
pub use panels::Panels;
pub(crate) use patches::PATCHED;
pub use placement::Placement;
pub(crate) use places::lies_in;
pub use places::{arrange_places, meters_between};
pub use radii::RADII;
pub use sections::{Entry, Kind, Section, Temperature};
pub(crate) use short_codes::{ArchivedShortCodes, Piece};
pub use short_codes::{Runs, SHORT_CODES, ShortCodes};
pub use spacing::cluster_spacing;
pub use texts::{FOLDED_IDS, IDS, Texts, folded_ids};
pub use vectors::{Full, Precision, Vectors};
pub(crate) use walks::WALK_CALIBRATION;
pub use walks::{MOST_LEADING, SPACING_RANK, WALKED_KS, WALKED_TARGETS, WalkCalibration, WalkEffort, leading_edges};
pub use words::{WORDS, WordCounts, WordIndex};
