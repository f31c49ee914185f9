//! The Parquet and Arrow decoders panic on some damaged files. This turns their failures into refusals.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static DECODING: Cell<bool> = const { Cell::new(false) };
}

/// The way out for a sound file that the decoder does not take.
pub const REWRITE: &str = "read it with pyarrow, and save it with pyarrow.parquet.write_table";

/// The refusal of a file that its decoder cannot read.
pub fn damaged(why: impl Display) -> String {
    format!("it is damaged or cut short ({why}); copy or export it again")
}

/// Runs a call into a decoder, which must not be used again after an error.
pub fn decoding<T, E: Display>(call: impl FnOnce() -> Result<T, E>) -> Result<T, String> {
    static QUIETEN: Once = Once::new();
    QUIETEN.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !DECODING.get() {
                report(panic);
            }
        }));
    });
    DECODING.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(call));
    DECODING.set(false);
    outcome.map_err(|_| damaged("its parts contradict each other"))?.map_err(|error| {
        let why = error.to_string();
        // The decoders have no kind of error for this that they share.
        let is_unsupported = ["NYI", "Not yet implemented", "encrypted"].iter().any(|mark| why.contains(mark));
        if is_unsupported {
            format!("it uses a feature that is not supported ({why}); {REWRITE}")
        } else {
            damaged(why)
        }
    })
}
