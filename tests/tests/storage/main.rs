//! Locations and inputs in a directory and in a bucket, through the real programs.

mod buckets;
mod cache;
mod checks;
mod damage;
mod disk;
mod failed_builds;
mod formats;
mod manifests;
mod place;
mod quirks;
mod remote_input;
mod routines;
mod sections;
mod shards;
mod updates;
mod versions;
mod writes;
