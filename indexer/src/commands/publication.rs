//! Publishes a build so that it undoes nothing in silence: neither the updates since its export, nor a later decision.

use std::time::Instant;

use fiber_common::archive::Manifest;
use fiber_common::store::{Built, Changed, Hold, Since, Store, StoreError, version_of_key};
use fiber_indexer::update::race::{self, ATTEMPTS};
use fiber_indexer::update::{UpdateError, completed, replayed};

use super::check::Check;
use super::{Outcome, say};

/// How a version is to be published.
pub struct Publication<'a> {
    pub store: &'a Store,
    /// The caller holds it.
    pub version: &'a str,
    pub check: Check,
    /// The updates since then are applied to it first.
    pub replay_since: Option<Since>,
    /// Whether a job that is late or repeated asks for it, so that it gives way to whatever has happened since.
    pub gives_way: bool,
}

/// A build with the updates that have led to some version.
struct Replayed {
    manifest: Manifest,
    up_to: String,
    updates: usize,
    /// They keep `prune` from its new segments.
    holds: Vec<Hold>,
}

/// Notes as published the builds whose archives a version uses. It is done again before the pointer leaves the version,
/// since the job that published it may have died at that moment.
pub fn note_published(store: &Store, manifest: &Manifest) {
    let build = manifest.segments().find_map(|segment| version_of_key(&segment.key));
    if let Some(Err(error)) = build.map(|build| store.note_published(&build)) {
        tracing::warn!("a repeated `publish --if-complete` may not see that a build has been published: {error}");
    }
}

impl Publication<'_> {
    /// Why a version that gives way is not to be published, in words that follow its name.
    pub fn reason_to_give_way(&self) -> Outcome<Option<String>> {
        let Self { store, version, .. } = *self;
        let Some((name, current)) = self.current()?.filter(|_| self.gives_way) else { return Ok(None) };
        let is_own = current.segments().any(|segment| version_of_key(&segment.key).as_deref() == Some(version));
        let began = store.built(version)?.and_then(|built| built.build_began);
        Ok(match () {
            () if name == version => None,
            () if is_own => Some("has been published already, and updated since".into()),
            () if store.has_been_published(version)? => Some(format!("has been published already, and {name} since")),
            () if began.is_some() && began < store.build_began(&name, &current)? => {
                Some(format!("is not published, since version {name} comes from a later build"))
            }
            () => None,
        })
    }

    /// Says whether the version was published. If that overwrites updates, it warns or fails.
    pub fn run(&self) -> Outcome<bool> {
        let own = self.store.outline(self.version)?.manifest;
        let built = self.store.built(self.version)?;
        let mut replayed = None;
        for lost in 0..ATTEMPTS {
            let began = Instant::now();
            let _turn = (lost > 0).then(|| self.store.take_turn()).transpose()?;
            let current = self.current()?.filter(|(name, _)| name != self.version);
            if let Some(reason) = self.reason_to_give_way()? {
                say(format_args!("version {} {reason}", self.version))?;
                return Ok(false);
            }
            current.iter().for_each(|(_, manifest)| note_published(self.store, manifest));
            let is_published = match (&current, &built, &self.replay_since) {
                (Some((name, manifest)), _, Some(since)) => {
                    match self.replay(since, (name, manifest), &own, &mut replayed) {
                        // What it read may have been pruned before it was held.
                        Err(error) if race::is_mended_by_a_later_version(&*error) && self.has_left(name) => false,
                        outcome => outcome?,
                    }
                }
                (Some((name, manifest)), Some(built), None) => self.overwrite((name, manifest), built, &own)?,
                _ => self.store.publish(self.version).map(|()| true)?,
            };
            if is_published {
                note_published(self.store, &own);
                return Ok(true);
            }
            race::back_off(began.elapsed());
        }
        Err(format!(
            "other versions were published first {ATTEMPTS} times, so {} was not: publish it again",
            self.version
        )
        .into())
    }

    fn has_left(&self, version: &str) -> bool {
        self.store.current().is_ok_and(|current| current != version)
    }

    /// The current version, unless there is none that can be read. To replace a damaged one is a use of publishing.
    fn current(&self) -> Outcome<Option<(String, Manifest)>> {
        let read = |name: &str| Ok((name.to_owned(), self.store.outline(name)?.manifest));
        match race::on_current(self.store, read).map_err(|error| error.downcast::<StoreError>().map(|error| *error)) {
            Ok(current) => Ok(Some(current)),
            Err(Ok(StoreError::Empty(_))) => Ok(None),
            Err(Ok(error @ StoreError::Io(..))) => Err(error.into()),
            Err(Ok(error)) if self.replay_since.is_some() => Err(self.cannot_replay(error)),
            Err(Ok(_)) => Ok(None),
            Err(Err(error)) => Err(error),
        }
    }

    fn overwrite(&self, (name, current): (&str, &Manifest), built: &Built, own: &Manifest) -> Outcome<bool> {
        let (version, last_update) = (self.version, &current.last_update);
        if !["", &built.last_update, &own.last_update].contains(&last_update.as_str()) {
            let lack = format!("version {version} lacks the updates made since its build began, up to {last_update}");
            self.check.judge(name, &[format!("{lack} (--replay-since applies them to it)")])?;
        }
        // A store need not have conditional writes until a location is updated or checked.
        if !self.check.is_on() && last_update.is_empty() {
            return Ok(self.store.publish(version).map(|()| true)?);
        }
        Ok(self.store.publish_over(name, version)?)
    }

    fn cannot_replay(&self, cause: impl std::fmt::Display) -> Box<dyn std::error::Error + Send + Sync> {
        let way_out = "Nothing was published. Build again from a newer export, and let `prune --keep-for` cover the time \
                       from an export to its publishing";
        let version = self.version;
        format!(
            "the updates cannot be replayed on version {version}: {cause}. {way_out}. `publish --index-version {version} \
             --no-replay` publishes it without them"
        )
        .into()
    }

    /// Publishes the build with the updates up to the current version, unless the pointer moves meanwhile. What has been
    /// `replayed` in an earlier attempt is not done again.
    fn replay(
        &self,
        since: &Since,
        (name, current): (&str, &Manifest),
        own: &Manifest,
        replayed_so_far: &mut Option<Replayed>,
    ) -> Outcome<bool> {
        let store = self.store;
        let version = race::new_name();
        let hold = store.hold(&[name, &version])?;
        let history = |since: &Since| match store.history(name, since) {
            Err(error @ StoreError::Io(..)) => Err(error.into()),
            history => history.map_err(|error| self.cannot_replay(error)),
        };
        let later = replayed_so_far.as_ref().map(|so_far| history(&store.since_version(&so_far.up_to)?)).transpose()?;
        let (updates, so_far) = match later.filter(|later| later.is_from_the_version) {
            Some(later) => (later.updates, replayed_so_far.take()),
            None => (history(since)?.updates, None),
        };
        let mut changes = Vec::from_iter(updates.into_iter().map(|update| update.changed));
        changes.retain(|changed| !changed.ids.is_empty() || !changed.delete_where.is_empty());
        let (manifest, updates, mut holds) = match so_far {
            Some(Replayed { manifest, updates, holds, .. }) => (manifest, updates + changes.len(), holds),
            None if changes.is_empty() => return Ok(store.publish_over(name, self.version)?),
            None => (completed(store, own.clone())?, changes.len(), Vec::new()),
        };
        let mut manifest = replayed(store, &hold, manifest, current, &changes).map_err(|error| match error {
            UpdateError::Store(error) => error.into(),
            error => self.cannot_replay(error),
        })?;
        holds.push(hold);
        manifest.last_update = version.clone();
        let build_began = store.build_began(self.version, own)?;
        let is_published = race::publish_manifest(store, name, &version, &manifest, build_began, Changed::default())?;
        if is_published {
            let plural = if updates == 1 { "" } else { "s" };
            say(format_args!(
                "replayed {updates} update{plural} as version {version}, with {} points",
                manifest.points()
            ))?;
        }
        *replayed_so_far = Some(Replayed { manifest, up_to: name.to_owned(), updates, holds });
        Ok(is_published)
    }
}
