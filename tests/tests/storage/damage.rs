//! Flipped bytes and cut files, in every part of an archive.

use std::collections::BTreeSet;
use std::fs;

use fiber_tests::Run;

use crate::place::{Place, assert_says};

/// Where the header, the sections, their table and the label end.
fn ends(archive: &[u8]) -> [usize; 4] {
    let length = |at: usize| u64::from_le_bytes(archive[at..at + 8].try_into().unwrap()) as usize;
    let sections = 64 + length(16);
    let table = sections + length(24);
    assert_eq!(table + length(32), archive.len());
    [64, sections, table, archive.len()]
}

/// Both sides of every border between parts, and an offset in every `step`.
fn offsets(archive: &[u8], step: usize) -> BTreeSet<usize> {
    let borders = ends(archive).into_iter().flat_map(|end| [end - 1, end]);
    borders.chain((0..archive.len()).step_by(step)).filter(|&at| at < archive.len()).collect()
}

fn assert_every_part_is_guarded(place: &Place, header: usize, step: usize) {
    place.build("v1", 20).succeeds();
    let sound = fs::read(place.archive("v1")).unwrap();
    let refusal = |bytes: &[u8]| {
        fs::write(place.archive("v1"), bytes).unwrap();
        place.command("verify").fails()
    };
    for at in offsets(&sound, step).into_iter().chain(0..header) {
        let mut flipped = sound.clone();
        flipped[at] ^= 1 << (at % 8);
        assert_says(&refusal(&flipped), &["index.fiber", if at < 8 { "not a Fiber index" } else { "checksum" }]);
        assert_says(&refusal(&sound[..at]), &["index.fiber", "cut short"]);
    }
    assert_says(&refusal(&[&sound[..], &[0]].concat()), &["too long"]);
    fs::write(place.archive("v1"), sound).unwrap();
    place.assert_serves("v1", 20);
}

#[test]
fn damage_anywhere_in_a_file_is_refused() {
    assert_every_part_is_guarded(&Place::directory(), 64, 193);
}

#[test]
fn damage_anywhere_in_an_object_is_refused() {
    assert_every_part_is_guarded(&Place::bucket(), 0, 4099);
}

#[test]
fn a_rebuild_is_the_cure_for_a_damaged_or_vanished_version() {
    for place in Place::both() {
        place.build("v1", 20).succeeds();
        let mut bytes = fs::read(place.archive("v1")).unwrap();
        let schema = ends(&bytes)[2];
        bytes[schema] ^= 1;
        fs::write(place.archive("v1"), bytes).unwrap();
        let rebuilt = place.build("v2", 30).env("RUST_LOG", "warn").output().unwrap();
        assert_says(str::from_utf8(&rebuilt.stderr).unwrap(), &["inferred afresh", "checksum of its schema"]);
        place.assert_serves("v2", 30);

        fs::remove_file(place.archive("v2")).unwrap();
        assert_says(&place.command("verify").fails(), &["has no version \"v2\""]);
        place.build("v3", 40).succeeds();
        place.assert_serves("v3", 40);
    }
}

#[cfg(unix)]
#[test]
fn a_pipe_in_place_of_a_file_is_not_waited_for() {
    let place = Place::directory();
    place.build("v1", 20).succeeds();
    for file in [place.archive("v1"), place.file("CURRENT")] {
        fs::remove_file(&file).unwrap();
        std::process::Command::new("mkfifo").arg(&file).succeeds();
        assert_says(&place.command("verify").fails(), &[file.to_str().unwrap(), "not a regular file"]);
    }
}
