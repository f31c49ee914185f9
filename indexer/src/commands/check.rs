//! `--check`, which turns the warnings about a suspect version into a refusal.

use clap::builder::BoolishValueParser;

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
}
