//! `--check`, which turns the warnings about a suspect version into a refusal.

use clap::builder::BoolishValueParser;
use fiber_common::store::{Store, StoreError};

use super::Outcome;

#[derive(Clone, Copy, clap::Args)]
pub struct Check {
    /// Stops, with nothing published, where it would warn of how the new version differs from the current one.
    #[arg(long, env = "FIBER_CHECK", value_parser = BoolishValueParser::new())]
    check: bool,
}

impl Check {
    pub fn is_on(self) -> bool {
        self.check
    }

    /// Warns of each finding of a comparison with the `current` version, or fails with all of them.
    pub fn judge(self, current: &str, findings: &[String]) -> Outcome {
        if self.check && !findings.is_empty() {
            let findings = findings.join("; ");
            let way_out = "Nothing was published. If this is meant, run it once without --check";
            return Err(format!("compared with the current version {current}, {findings}. {way_out}").into());
        }
        findings.iter().for_each(|finding| tracing::warn!("compared with the current version {current}, {finding}"));
        Ok(())
    }

    /// Publishes a version that the caller holds. If that overwrites updates, it warns or fails.
    pub fn publish(self, store: &Store, version: &str) -> Outcome {
        let Some(built) = store.built(version)? else { return Ok(store.publish(version)?) };
        let own_update = store.outline(version)?.manifest.last_update;
        loop {
            let (current, last_update) = match current_update(store)? {
                Some((current, last_update)) if current != version => (current, last_update),
                _ => return Ok(store.publish(version)?),
            };
            if !["", &built.last_update, &own_update].contains(&last_update.as_str()) {
                let finding =
                    format!("version {version} lacks the updates made since its build began, up to {last_update}");
                self.judge(&current, &[finding])?;
            }
            // A store need not have conditional writes until a location is updated or checked.
            if !self.check && last_update.is_empty() {
                return Ok(store.publish(version)?);
            }
            if store.publish_over(&current, version)? {
                return Ok(());
            }
        }
    }
}

/// The current version and its last update, unless there is none that can be read.
fn current_update(store: &Store) -> Result<Option<(String, String)>, StoreError> {
    match store.current().and_then(|current| Ok((store.outline(&current)?.manifest.last_update, current))) {
        Ok((last_update, current)) => Ok(Some((current, last_update))),
        Err(error @ StoreError::Io(..)) => Err(error),
        Err(_) => Ok(None),
    }
}
