//! The sections that hold the codes.

use fiber_common::index::Temperature::Hot;
use fiber_common::index::{Array, CODES, Codes, Contents, FIT, Fit, RADII, SHORT_CODES, ShortCodes};

/// All that is made along with the codes.
pub struct Encoded {
    pub codes: Codes,
    pub(super) short: ShortCodes,
    /// For each cluster, a distance from its center that none of its points exceeds.
    pub(super) radii: Vec<f32>,
    pub(super) fit: Option<Fit>,
}

impl Encoded {
    pub fn add_to(self, contents: &mut Contents) {
        contents.add(&CODES, "", Hot, self.codes);
        self.fit.into_iter().for_each(|fit| contents.add(&FIT, "", Hot, fit));
        contents.add(&SHORT_CODES, "", Hot, self.short);
        contents.add(&RADII, "", Hot, Array(self.radii));
    }
}
