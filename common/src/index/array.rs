//! Long lists of plain values, written in one piece and read in place.

use std::marker::PhantomData;
use std::ops::Deref;

use bytemuck::Pod;
use rkyv::bytecheck::CheckBytes;
use rkyv::rancor::Fallible;
use rkyv::ser::{Writer, WriterExt};
use rkyv::vec::{ArchivedVec, VecResolver};
use rkyv::{Archive, Place, Portable, Serialize};

#[cfg(target_endian = "big")]
compile_error!("an index is read in place and is little-endian");

/// A list that starts on a cache line in the archive.
#[derive(Clone, Debug, PartialEq)]
pub struct Array<T>(pub Vec<T>);

impl<T> Default for Array<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Deref for Array<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> FromIterator<T> for Array<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self(items.into_iter().collect())
    }
}

/// An [`Array`] in place. One that is misaligned or ends within an item reads as empty, which its owner's check of
/// lengths then refuses.
#[derive(Portable, CheckBytes)]
#[bytecheck(crate = rkyv::bytecheck)]
#[repr(C)]
pub struct ArchivedArray<T> {
    bytes: ArchivedVec<u8>,
    items: PhantomData<T>,
}

impl<T: Pod> Deref for ArchivedArray<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        bytemuck::try_cast_slice(&self.bytes).unwrap_or_default()
    }
}

impl<T: Pod> Archive for Array<T> {
    type Archived = ArchivedArray<T>;
    type Resolver = VecResolver;

    fn resolve(&self, resolver: VecResolver, out: Place<ArchivedArray<T>>) {
        rkyv::munge::munge!(let ArchivedArray { bytes, items: _ } = out);
        ArchivedVec::resolve_from_len(size_of_val(&self[..]), resolver, bytes);
    }
}

impl<T: Pod, S: Fallible + Writer + ?Sized> Serialize<S> for Array<T> {
    fn serialize(&self, serializer: &mut S) -> Result<VecResolver, S::Error> {
        while !serializer.pos().is_multiple_of(64) {
            serializer.pad(1)?;
        }
        let start = serializer.pos();
        serializer.write(bytemuck::cast_slice(self))?;
        Ok(VecResolver::from_pos(start))
    }
}
