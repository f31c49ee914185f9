//! Lets the evaluation of a long filter be given up.

use std::cell::Cell;

/// The tests that are worked out between two looks at the caller. A usual filter has fewer, and never looks.
const TESTS_PER_LOOK: u32 = 16;

/// The caller no longer wants the answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cancelled;

/// Once it has fired, each test stands for nothing, and the fiber that comes of them is thrown away.
pub(super) struct Interrupt<'a> {
    is_cancelled: &'a dyn Fn() -> bool,
    tests: Cell<u32>,
    has_fired: Cell<bool>,
}

impl<'a> Interrupt<'a> {
    pub(super) fn new(is_cancelled: &'a dyn Fn() -> bool) -> Self {
        Self { is_cancelled, tests: Cell::new(0), has_fired: Cell::new(false) }
    }

    /// Counts a test, and says whether to pass over it.
    #[inline]
    pub(super) fn skips_test(&self) -> bool {
        self.tests.set(self.tests.get() + 1);
        if self.tests.get().is_multiple_of(TESTS_PER_LOOK) && (self.is_cancelled)() {
            self.has_fired.set(true);
        }
        self.has_fired.get()
    }

    /// Fails if a test has been passed over.
    #[inline]
    pub(super) fn check(&self) -> Result<(), Cancelled> {
        if self.has_fired.get() { Err(Cancelled) } else { Ok(()) }
    }
}
