//! Lets the evaluation of a long filter be given up.

use std::cell::Cell;

/// The tests that are worked out between two looks at the caller. A usual filter has fewer, and never looks.
const TESTS_PER_LOOK: usize = 16;
/// The bytes of text that are matched in about the time of one test.
const BYTES_PER_TEST: usize = 1024;

/// The caller no longer wants the answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cancelled;

/// Once it has fired, each test stands for nothing, and the fiber that comes of them is thrown away.
pub(super) struct Interrupt<'a> {
    is_cancelled: &'a dyn Fn() -> bool,
    /// Since the last look, in bytes of text.
    work: Cell<usize>,
    has_fired: Cell<bool>,
}

impl<'a> Interrupt<'a> {
    pub(super) fn new(is_cancelled: &'a dyn Fn() -> bool) -> Self {
        Self { is_cancelled, work: Cell::new(0), has_fired: Cell::new(false) }
    }

    /// Counts a test, and says whether to pass over it.
    #[inline]
    pub(super) fn skips_test(&self) -> bool {
        self.skips_bytes(BYTES_PER_TEST)
    }

    /// The same for a step of a long test, which costs as much as to match so many bytes.
    #[inline]
    pub(super) fn skips_bytes(&self, bytes: usize) -> bool {
        self.work.set(self.work.get() + bytes);
        if self.work.get() >= TESTS_PER_LOOK * BYTES_PER_TEST {
            self.work.set(0);
            self.has_fired.set(self.has_fired.get() || (self.is_cancelled)());
        }
        self.has_fired.get()
    }

    /// Fails if a test has been passed over.
    #[inline]
    pub(super) fn check(&self) -> Result<(), Cancelled> {
        if self.has_fired.get() { Err(Cancelled) } else { Ok(()) }
    }
}
