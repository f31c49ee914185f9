//! Archives with sections that this release does not know, made by hand from the layout of the header and the table.

use std::fs;
use std::ops::Range;

use fiber_proto::v1::{CountRequest, Query};
use fiber_tests::Run;
use serde_json::json;

use crate::place::{Place, assert_says, points};

const HEADER: usize = 64;
/// The fixed part of a line of the table.
const LINE: usize = 40;
const BLOCK: usize = 64 << 10;
const COLD: u8 = 2;

/// An archive, taken apart.
struct Parts {
    header: Vec<u8>,
    sections: Vec<u8>,
    table: Vec<u8>,
    label: Vec<u8>,
}

fn number(bytes: &[u8], at: Range<usize>) -> usize {
    bytes[at].iter().rev().fold(0, |number, &byte| number << 8 | usize::from(byte))
}

impl Parts {
    fn read(place: &Place) -> Self {
        let mut header = fs::read(place.archive("v1")).unwrap();
        let mut sections = header.split_off(HEADER);
        let mut table = sections.split_off(number(&header, 16..24));
        let label = table.split_off(number(&header, 24..32));
        Self { header, sections, table, label }
    }

    /// Stores it with the right lengths and checksums.
    fn write(mut self, place: &Place) {
        let checksum = crc32fast::hash(&[&self.table[..], &self.label].concat());
        self.header[12..16].copy_from_slice(&checksum.to_le_bytes());
        self.header[16..24].copy_from_slice(&self.sections.len().to_le_bytes());
        self.header[24..32].copy_from_slice(&self.table.len().to_le_bytes());
        let checksum = crc32fast::hash(&self.header[..60]);
        self.header[60..].copy_from_slice(&checksum.to_le_bytes());
        fs::write(place.archive("v1"), [self.header, self.sections, self.table, self.label].concat()).unwrap();
    }

    /// Appends a cold section of which all may stay on disk.
    fn add(&mut self, name: &str, subject: &str, is_required: bool, len: usize) {
        let mut section = Vec::from_iter((0..len).map(|at| (at % 251) as u8));
        section.resize(len.next_multiple_of(64), 0);
        self.table.extend([len, 0, len].into_iter().flat_map(usize::to_le_bytes));
        self.table.extend([7, subject.len() as u32, name.len() as u32].into_iter().flat_map(u32::to_le_bytes));
        self.table.extend([COLD, 0, is_required.into(), 0]);
        self.table.extend(name.bytes().chain(subject.bytes()));
        self.table.extend(section.chunks(BLOCK).flat_map(|block| crc32fast::hash(block).to_le_bytes()));
        self.sections.extend(section);
    }

    /// The fixed part of the first line with a name.
    fn line(&mut self, name: &str) -> &mut [u8] {
        let mut at = 0;
        loop {
            let line = &self.table[at..];
            let (subject_len, name_len) = (number(line, 28..32), number(line, 32..36));
            if line[LINE..][..name_len] == *name.as_bytes() {
                return &mut self.table[at..][..LINE];
            }
            at += LINE + name_len + subject_len + 4 * number(line, 0..8).div_ceil(BLOCK);
        }
    }
}

fn built() -> Place {
    let place = Place::directory();
    place.build("v1", 300).args(["--type", "shelf=text:words"]).succeeds();
    place
}

/// The bytes that `inspect` says a searcher holds with `--storage disk`.
fn memory_from_disk(place: &Place) -> usize {
    let said = place.command("inspect").succeeds();
    let line = said.lines().find(|line| line.ends_with("--storage disk")).unwrap();
    line.split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
fn an_unknown_optional_section_is_skipped_and_stays_on_disk() {
    let place = built();
    let query = Query { vector: vec![1.0; 8], r#where: "size < 4".into(), ..Default::default() };
    let hits = |flags: &str| place.serve(flags).search(query.clone()).unwrap().hits;
    let (before, memory) = (hits(""), memory_from_disk(&place));
    let mut parts = Parts::read(&place);
    parts.add("made.up", "", false, 200_001);
    parts.add("made.up", "size", false, 5);
    parts.write(&place);

    assert_eq!(before.len(), 10);
    assert_eq!(hits(""), before);
    assert_eq!(hits(&format!("--storage disk --cache-dir {}", place.scratch.beside("cache").display())), before);
    assert!(memory_from_disk(&place) < memory + 500);
    let listed =
        ["200001  cold  optional        7  made.up\n", "made.up of \"size\"", "hot   required        1  codes"];
    assert_says(&place.command("inspect").succeeds(), &listed);
    let mut update = place.upsert(&points(301)[299..]);
    assert_says(&update.args(["--delete-where", "size = 0"]).succeeds(), &["1 added, 1 replaced, 43 deleted"]);
}

#[test]
fn damage_to_an_unknown_section_is_found_and_named() {
    let place = built();
    let mut parts = Parts::read(&place);
    parts.add("made.up", "size", false, 200_000);
    *parts.sections.last_mut().unwrap() ^= 1;
    parts.write(&place);
    assert_says(&place.command("verify").fails(), &["checksum", "in its section \"made.up\" of \"size\""]);
}

#[test]
fn a_required_section_that_is_unknown_or_newer_is_refused() {
    type Change = fn(&mut Parts);
    let changes: [(Change, &str); 2] = [
        (|parts| parts.add("made.up", "size", true, 100), "needs its section \"made.up\" of \"size\" in version 7"),
        (|parts| parts.line("codes")[24] = 2, "needs its section \"codes\" in version 2"),
    ];
    for (change, words) in changes {
        let place = built();
        let mut parts = Parts::read(&place);
        change(&mut parts);
        parts.write(&place);
        let upsert = place.upsert(&[json!({"id": "new", "vector": vec![1; 8]})]);
        for mut command in [place.command("verify"), place.serve_command("--listen 127.0.0.1:0"), upsert] {
            assert_says(&command.fails(), &["index.fiber", words, "use the release that built it"]);
        }
    }
}

#[test]
fn a_word_index_of_a_newer_version_is_not_read() {
    let place = built();
    let mut parts = Parts::read(&place);
    // This length makes the section malformed, so a reader that took it for its own version would refuse it.
    let line = parts.line("words");
    let len = number(line, 0..8);
    line[..8].copy_from_slice(&(len.next_multiple_of(64) - 63).to_le_bytes());
    parts.write(&place);
    assert_says(&place.command("verify").fails(), &["its section \"words\" of \"shelf\" is malformed"]);

    let mut parts = Parts::read(&place);
    parts.line("words")[24] = 2;
    parts.write(&place);
    let request = CountRequest { r#where: "shelf MATCHES 'S1'".into(), ..Default::default() };
    assert_eq!(place.serve("").count(request).unwrap().count, 100);
}

#[test]
fn a_table_that_contradicts_its_sections_is_refused() {
    type Change = fn(&mut Parts);
    let changes: [(Change, &str); 6] = [
        (|parts| parts.line("ids")[7] = 0xff, "line 1 of its table of sections is malformed"),
        (|parts| parts.line("ids")[36] = 3, "line 1 of its table of sections is malformed"),
        (|parts| parts.line("graph")[8] ^= 64, "which bytes of its section \"graph\" may stay on disk"),
        (|parts| parts.sections.extend([0; 64]), "64 of its bytes belong to no section"),
        (|parts| parts.add("ids", "", false, 8), "lists its section \"ids\" twice"),
        (
            |parts| parts.line("radii")[24..].copy_from_slice(&[9, 0, 0, 0, 0, 0, 0, 0, 5, 0, 0, 0, 0, 0, 0, 0]),
            "lacks its section \"radii\"",
        ),
    ];
    let place = built();
    let sound = fs::read(place.archive("v1")).unwrap();
    for (change, words) in changes {
        let mut parts = Parts::read(&place);
        change(&mut parts);
        parts.write(&place);
        assert_says(&place.command("verify").fails(), &["is damaged", words]);
        fs::write(place.archive("v1"), &sound).unwrap();
    }
}
