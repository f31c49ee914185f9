//! The kinds of required section that this release reads. An optional kind needs no line here.

use super::sections::Entry;
use super::{atlas, calibration, codes, column, fit, lists, patches, radii, texts, vectors, walks};

/// Whether an archive with this section can be opened.
pub(crate) fn is_readable(entry: &Entry) -> bool {
    let of_index = [
        texts::IDS.tag,
        vectors::VECTORS.tag,
        vectors::NORMS.tag,
        vectors::CENTER.tag,
        vectors::ROW_TERMS.tag,
        vectors::COARSE_ROWS.tag,
        vectors::FINE_ROWS.tag,
        vectors::BOTH_ROWS.tag,
        codes::CODES.tag,
        fit::FIT.tag,
        radii::RADII.tag,
        atlas::ATLAS.tag,
        lists::GRAPH.tag,
        patches::PATCHED.tag,
        calibration::SCAN_CALIBRATION.tag,
        walks::WALK_CALIBRATION.tag,
    ];
    let of_fields = [&column::VALUES, &column::OBJECTS, &column::OWNERS].into_iter().flat_map(|kinds| kinds.tags());
    !entry.is_required || of_index.into_iter().chain(of_fields).any(|tag| tag.matches(entry))
}
