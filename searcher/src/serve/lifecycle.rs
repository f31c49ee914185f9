//! What the threads of the service tell its main task.

/// What the main task waits for.
pub enum LifecycleEvent {
    /// The first attempt to load an index has ended. The index is loaded, or may yet appear.
    FirstAttemptEnded,
    /// An index is ready to answer.
    Ready,
    /// An index that was ready has lost its copy in the cache, until it is ready again.
    Broken,
    /// The first attempt to load an index failed in a way that waiting will not mend.
    Fatal(anyhow::Error),
    /// The process got SIGTERM or SIGINT.
    Signal,
}
