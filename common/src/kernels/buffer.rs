//! Outputs that kernels write whole vectors into.

use std::ops::{Deref, DerefMut};

/// A growing list whose spare room stays initialised, so that a kernel may write past what it keeps.
#[derive(Clone, Debug, Default)]
pub struct Buffer<T> {
    items: Vec<T>,
    len: usize,
}

impl<T: Copy + Default> Buffer<T> {
    /// At least `count` slots after the last item, holding anything.
    #[inline]
    pub fn spare(&mut self, count: usize) -> &mut [T] {
        if self.items.len() < self.len + count {
            self.grow(self.len + count);
        }
        &mut self.items[self.len..]
    }

    #[cold]
    fn grow(&mut self, len: usize) {
        // Spare room is written, and so takes memory. The vector's own capacity keeps large growth cheap.
        self.items.resize(len + (len / 4).min(1 << 14), T::default());
    }

    /// Keeps the first `count` spare slots.
    #[inline]
    pub fn advance(&mut self, count: usize) {
        self.len += count;
    }

    /// Keeps only the first `len` items.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    /// Keeps nothing.
    #[inline]
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Becomes `len` items that hold anything.
    #[inline]
    pub fn reset(&mut self, len: usize) -> &mut [T] {
        self.len = 0;
        self.spare(len);
        self.len = len;
        self
    }

    /// Appends items.
    #[inline]
    pub fn extend(&mut self, items: &[T]) {
        self.spare(items.len())[..items.len()].copy_from_slice(items);
        self.len += items.len();
    }

    /// Keeps the items that pass, without a branch on the test.
    #[inline]
    pub fn retain(&mut self, mut passes: impl FnMut(T) -> bool) {
        let (items, mut kept) = (&mut self.items[..self.len], 0);
        for at in 0..items.len() {
            let item = items[at];
            items[kept] = item;
            kept += usize::from(passes(item));
        }
        self.len = kept;
    }

    /// The same for a test that waits for memory. Each item is first given to `ask_for`, some tens of items ahead.
    #[inline]
    pub fn retain_asking(&mut self, ask_for: impl Fn(T), mut passes: impl FnMut(T) -> bool) {
        const AHEAD: usize = 96;
        let (items, mut kept) = (&mut self.items[..self.len], 0);
        items.iter().take(AHEAD).for_each(|&item| ask_for(item));
        for at in 0..items.len() {
            ask_for(items[(at + AHEAD).min(items.len() - 1)]);
            let item = items[at];
            items[kept] = item;
            kept += usize::from(passes(item));
        }
        self.len = kept;
    }
}

impl<T> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.items[..self.len]
    }
}

impl<T> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.items[..self.len]
    }
}

/// Candidates, as three lists of one length. A larger key is nearer.
#[derive(Clone, Debug, Default)]
pub struct Pool {
    /// The points.
    pub ids: Buffer<u32>,
    /// The estimate of each one's key.
    pub keys: Buffer<f32>,
    /// The most that its key is likely to be.
    pub bounds: Buffer<f32>,
}

impl Pool {
    /// Keeps nothing.
    pub fn clear(&mut self) {
        self.ids.clear();
        self.keys.clear();
        self.bounds.clear();
    }

    /// Room for `count` more, and for a vector written at the last of them.
    #[inline]
    pub fn spare(&mut self, count: usize) -> (&mut [u32], &mut [f32], &mut [f32]) {
        (self.ids.spare(count + 16), self.keys.spare(count + 16), self.bounds.spare(count + 16))
    }

    /// Drops a member, and moves the last one into its place.
    #[inline]
    pub fn swap_remove(&mut self, at: usize) {
        let last = self.ids.len() - 1;
        self.ids[at] = self.ids[last];
        self.keys[at] = self.keys[last];
        self.bounds[at] = self.bounds[last];
        self.ids.truncate(last);
        self.keys.truncate(last);
        self.bounds.truncate(last);
    }

    /// Keeps the first `count` spare slots.
    #[inline]
    pub fn advance(&mut self, count: usize) {
        self.ids.advance(count);
        self.keys.advance(count);
        self.bounds.advance(count);
    }
}
