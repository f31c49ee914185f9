//! What a build of one shard makes of the shards that its version has already.

use fiber_common::archive::{Label, Stamp};
use fiber_common::store::{Outline, Store, StoreError};

use super::{Outcome, say};

/// A shard that is there already is no failure if it is sound and was built from the same input, so that a scheduler
/// may run a shard twice.
pub fn accept_earlier_attempt(store: &Store, version: &str, stamp: Stamp) -> Outcome<Label> {
    let shard = stamp.shard;
    let earlier = match store.label(version, shard) {
        Err(StoreError::Missing(..)) => return Err(StoreError::Taken(version.to_owned()).into()),
        label => label?,
    };
    if let Some(cause) = earlier.stamp.and_then(|earlier| earlier.difference(&stamp)) {
        let problem = format!("shard {shard} of version {version:?} exists already, built {cause}");
        return Err(format!("{problem}, and versions never change: choose another name").into());
    }
    store.load(&Outline::of_build(version, vec![earlier.clone()]).manifest.shards[0][0])?;
    say(format_args!("shard {shard} of version {version} is built already, from the same input"))?;
    Ok(earlier)
}

/// Says at the start what `publish` would say at the end. The build goes on, since the sibling may be the wrong one.
pub fn warn_of_misfit(store: &Store, version: &str, stamp: Stamp) -> Result<(), StoreError> {
    let Some(sibling) = store.version(version)?.and_then(|begun| begun.shards.first().copied()) else { return Ok(()) };
    let cause = match sibling.count() == stamp.shard.count() {
        true => store.label(version, sibling).ok().and_then(|label| label.stamp?.difference(&stamp)),
        false => Some("for another number of shards"),
    };
    if let Some(cause) = cause {
        tracing::warn!("shard {sibling} of version {version} was built {cause}, so `publish` will refuse the version");
    }
    Ok(())
}
