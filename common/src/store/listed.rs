//! What a listing of a folder gives.

use std::time::SystemTime;

/// A file or an object that a listing found.
#[derive(Clone, Debug)]
pub struct Listed {
    /// Its path below the folder that was listed. No part of it is empty, `.` or `..`.
    pub key: String,
    /// Its length.
    pub bytes: u64,
    /// By the store's clock.
    pub written: SystemTime,
}
