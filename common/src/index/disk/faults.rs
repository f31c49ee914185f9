//! Survives a failed read of a mapped file.
//!
//! The kernel reports one with SIGBUS, which would end the process. The handler notes the failure and puts zeros in
//! place of the mapping. The search then runs to its end, where the note is found and its answer is thrown away.

use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Mutex, OnceLock, PoisonError};

/// One mapping's entry in a list that only grows, since a signal handler can take no lock.
#[derive(Debug)]
struct Entry {
    start: AtomicUsize,
    /// Zero while the entry is free.
    end: AtomicUsize,
    has_failed: AtomicBool,
    next: OnceLock<&'static Entry>,
}

impl Entry {
    const fn free() -> Self {
        Self {
            start: AtomicUsize::new(0),
            end: AtomicUsize::new(0),
            has_failed: AtomicBool::new(false),
            next: OnceLock::new(),
        }
    }

    /// The end is read first and written last, so a range is never seen half made.
    fn addresses(&self) -> Range<usize> {
        let end = self.end.load(SeqCst);
        let start = self.start.load(SeqCst);
        if self.end.load(SeqCst) == end { start..end } else { 0..0 }
    }
}

static FIRST: Entry = Entry::free();
/// Held while an entry is taken.
static TAKING: Mutex<()> = Mutex::new(());
/// What handled the signal before. It is set once the handler is installed.
static PREVIOUS: OnceLock<libc::sigaction> = OnceLock::new();

/// Watches the addresses of one mapping of a file, until it is dropped.
#[derive(Debug)]
pub(super) struct Watch(&'static Entry);

impl Watch {
    pub(super) fn new(addresses: Range<usize>) -> io::Result<Self> {
        let _taking = TAKING.lock().unwrap_or_else(PoisonError::into_inner);
        if PREVIOUS.get().is_none() {
            let previous = install()?;
            PREVIOUS.get_or_init(|| previous);
        }
        let mut entry = &FIRST;
        while entry.end.load(SeqCst) != 0 {
            entry = entry.next.get_or_init(|| Box::leak(Box::new(Entry::free())));
        }
        entry.has_failed.store(false, SeqCst);
        entry.start.store(addresses.start, SeqCst);
        entry.end.store(addresses.end, SeqCst);
        Ok(Self(entry))
    }

    pub(super) fn addresses(&self) -> Range<usize> {
        self.0.addresses()
    }

    pub(super) fn has_failed(&self) -> bool {
        self.0.has_failed.load(SeqCst)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.0.end.store(0, SeqCst);
    }
}

fn install() -> io::Result<libc::sigaction> {
    // SAFETY: zeros are a valid `sigaction`, and the handler does only what a signal handler may.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        let mut previous: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_bus_error as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        match libc::sigaction(libc::SIGBUS, &action, &mut previous) {
            0 => Ok(previous),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

extern "C" fn on_bus_error(_: libc::c_int, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
    // SAFETY: the kernel passes a valid `info` to a handler that was installed with `SA_SIGINFO`.
    let address = unsafe { (*info).si_addr() } as usize;
    let mut entries = std::iter::successors(Some(&FIRST), |entry| entry.next.get().copied());
    if let Some(entry) = entries.find(|entry| entry.addresses().contains(&address)) {
        entry.has_failed.store(true, SeqCst);
        let addresses = entry.addresses();
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED;
        // SAFETY: the faulting thread is reading this mapping, so it is still ours. It holds only the items of arrays,
        // for which zeros are valid.
        let zeros = unsafe { libc::mmap(addresses.start as *mut _, addresses.len(), libc::PROT_READ, flags, -1, 0) };
        if zeros != libc::MAP_FAILED {
            return;
        }
    }
    // The instruction faults again, and then meets the earlier handler.
    if let Some(previous) = PREVIOUS.get() {
        // SAFETY: it is an action that the kernel gave.
        unsafe { libc::sigaction(libc::SIGBUS, previous, std::ptr::null_mut()) };
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use crate::index::disk::{DiskFault, OnDisk, PAGE};
    use crate::index::memory::Memory;

    #[test]
    fn a_failed_read_gives_zeros_and_is_noted() {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(&vec![7; 8 * *PAGE]).unwrap();
        let disk = OnDisk::new(file.try_clone().unwrap()).unwrap();
        let memory = Memory::partly_in_place(disk, std::slice::from_ref(&(100..7 * *PAGE))).unwrap();
        let byte = |page: usize| std::hint::black_box(memory.bytes())[page * *PAGE];
        assert_eq!(([0, 5, 7].map(byte), memory.disk().unwrap().check()), ([7; 3], Ok(())));

        file.set_len(0).unwrap();
        assert_eq!(memory.disk().unwrap().check(), Err(DiskFault::Changed));
        assert_eq!([0, 5, 7].map(byte), [7, 0, 7]);
        assert_eq!(memory.disk().unwrap().check(), Err(DiskFault::Unreadable));
    }
}
