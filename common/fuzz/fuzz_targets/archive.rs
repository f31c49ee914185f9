//! An archive whose checksums are right is either refused, or answers every kind of question without a panic or a hang.
//!
//! `seed-archives` makes the corpus. A mutation changes values in place, since a shifted byte breaks every offset
//! after it and teaches nothing.

#![no_main]

use std::hint::black_box;
use std::io::Cursor;
use std::ops::Range;

use fiber_common::archive::{self, Described, Excerpt, Parts, Segment};
use fiber_common::fiber::{Fiber, FilterScratch};
use fiber_common::filter::{Elements, Predicate, Region};
use fiber_common::index::{Index, Order, PointId, Temperature};
use fiber_common::schema::{FieldId, FieldType, GeoPoint, ListId, SortValue};
use fiber_common::search::{self, Grouping, Observer, Origin, Plan, Query, Scratch, Silent, Strategy, Walk};
use fiber_common::words::{Analysis, Words};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

const HEADER: usize = 64;
/// The fixed part of a line in the table of sections.
const LINE: usize = 40;
const BLOCK: usize = 64 << 10;
const STRATEGIES: [Strategy; 6] =
    [Strategy::Auto, Strategy::Exact, Strategy::Scan, Strategy::Walk, Strategy::Beam, Strategy::Guided];
const REALS: [f32; 8] = [f32::NAN, f32::INFINITY, f32::NEG_INFINITY, f32::MAX, f32::MIN, 1e-40, -1.0, 1e19];

/// A little-endian number, or zero past the end.
fn number(archive: &[u8], at: usize, bytes: usize) -> usize {
    archive.iter().skip(at).take(bytes).rev().fold(0, |number, &byte| number << 8 | usize::from(byte))
}

/// Formats 1 and 2 have one run of contents and an appendix, where later ones have sections and their table.
fn has_table(archive: &[u8]) -> bool {
    number(archive, 8, 4) > 2
}

fn table(archive: &[u8]) -> Range<usize> {
    let label = archive.len().saturating_sub(number(archive, 32, 8));
    label.saturating_sub(number(archive, 24, 8))..label
}

/// One line of the table.
struct Line {
    start: usize,
    /// Where its checksums start.
    checksums: usize,
    section: Range<usize>,
}

/// As far as the table makes sense.
fn lines(archive: &[u8]) -> Vec<Line> {
    let table = table(archive);
    let (mut lines, mut start, mut section) = (Vec::new(), table.start, HEADER);
    while has_table(archive) && start + LINE <= table.end {
        let len = number(archive, start, 8).min(archive.len());
        let checksums = start + LINE + number(archive, start + 28, 4) + number(archive, start + 32, 4);
        let end = checksums + 4 * len.div_ceil(BLOCK);
        if end > table.end || section + len.next_multiple_of(64) > table.start {
            break;
        }
        lines.push(Line { start, checksums, section: section..section + len });
        (start, section) = (end, section + len.next_multiple_of(64));
    }
    lines
}

fn with_right_checksums(given: &[u8]) -> Vec<u8> {
    let mut archive = given.to_vec();
    let mut mend = |at: usize, summed: Range<usize>| {
        let checksum = crc32fast::hash(&archive[summed]);
        archive[at..at + 4].copy_from_slice(&checksum.to_le_bytes());
    };
    for Line { checksums, section, .. } in lines(given) {
        let end = section.end.next_multiple_of(64);
        section
            .step_by(BLOCK)
            .enumerate()
            .for_each(|(at, start)| mend(checksums + 4 * at, start..end.min(start + BLOCK)));
    }
    let table = table(given);
    mend(12, if has_table(given) { table.start } else { HEADER }..given.len());
    mend(40, table.end..given.len());
    mend(60, 0..60);
    archive
}

libfuzzer_sys::fuzz_mutator!(|archive: &mut [u8], size: usize, _most: usize, seed: u32| {
    let (mut rng, archive) = (SmallRng::seed_from_u64(seed.into()), &mut archive[..size]);
    if size < 2 * HEADER {
        return size;
    }
    // rkyv keeps every length and offset at the end of a section, and small arrays start on a cache line.
    let sections_end = number(archive, 16, 8).clamp(HEADER, size - HEADER) + HEADER;
    let lines = lines(archive);
    let at = match (rng.random_range(0..10), lines.choose(&mut rng)) {
        (0 | 4, Some(Line { section, .. })) => rng.random_range(section.end.saturating_sub(256)..section.end),
        (5 | 6, Some(line)) => rng.random_range(line.start..line.checksums),
        (0, None) => rng.random_range(sections_end.saturating_sub(2048)..sections_end),
        (1, _) => rng.random_range(sections_end - 1..size),
        (2 | 3, _) => rng.random_range(0..size) / 64 * 64,
        _ => rng.random_range(0..size),
    };
    // A line of the table may start at any byte.
    let first = if table(archive).contains(&at) { at } else { at / 4 * 4 };
    let (words, _) = archive[first..].as_chunks_mut::<4>();
    let (run, kind) = (*[1, 1, 1, 2, 4, 16, 400].choose(&mut rng).unwrap(), rng.random_range(0..7));
    let (real, small) = (REALS.choose(&mut rng).unwrap().to_bits(), rng.random_range(0..512));
    for word in words.iter_mut().take(run) {
        let held = u32::from_le_bytes(*word);
        let changed = match kind {
            0 => held ^ 1 << rng.random_range(0..32),
            1 => held.wrapping_add_signed(*[-64, -8, -4, -1, 1, 4, 8, 64].choose(&mut rng).unwrap()),
            2 => real,
            3 => small,
            4 => 0,
            5 => u32::MAX,
            _ => rng.random(),
        };
        *word = changed.to_le_bytes();
    }
    size
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if bytes.len() < HEADER {
        return;
    }
    let bytes = with_right_checksums(bytes);
    let len = bytes.len() as u64;
    let Ok(Described::Archive(label)) = archive::describe(Cursor::new(&bytes), len) else { return };
    if let Ok(mut excerpt) = Excerpt::open(Box::new(Cursor::new(bytes.clone())), len, label.identity) {
        black_box(excerpt.placement().resident_bytes(Temperature::Hot));
        let found = Vec::from_iter(excerpt.find(&["p1", "p77", "none"]).into_iter().flatten().flatten());
        let _ = black_box((excerpt.recipe(), excerpt.count_present(&label.schema, &found)));
        let indexed = label.schema.each_field().filter(|(_, field)| field.indexed);
        let filter = Predicate::Any(indexed.map(|(id, _)| Predicate::Exists(id)).collect());
        let _ = black_box(excerpt.vectors(&found));
        label.schema.fields.iter().for_each(|field| drop(black_box(excerpt.values(field, &found))));
        if let Ok(columns) = excerpt.into_index(&Parts::of_filter(&label.schema, &filter))
            && let Ok(view) = Segment::whole(String::new(), &label).view(&columns, [], &label.schema)
        {
            let scratch = &mut FilterScratch::default();
            black_box(Fiber::new(&view, &filter, 0, scratch).list(scratch));
        }
    }
    if let Ok(index) = archive::read(&bytes[..], len, label.identity) {
        look_up(&index);
        ask(&index, &mut SmallRng::seed_from_u64(crc32fast::hash(&bytes).into()));
    }
});

fn fields(index: &Index) -> impl Iterator<Item = FieldId> {
    (0..index.schema().fields.len()).map(FieldId)
}

fn look_up(index: &Index) {
    for point in (0..index.points() as u32).map(PointId) {
        black_box((index.find(index.id(point)), index.vector(point), index.neighbours(point)));
        fields(index).for_each(|field| drop(black_box(index.value(field, point))));
    }
    for field in fields(index) {
        (0..index.distinct(field)).for_each(|ordinal| drop(black_box(index.value_at(field, ordinal))));
    }
}

/// A narrow and a broad test of each kind that a filter could be bound to.
fn tests(index: &Index) -> Vec<Predicate> {
    let mut tests = vec![Predicate::Ids(vec!["p1".into(), "p77".into()])];
    for id in fields(index).filter(|&id| index.schema().field(id).indexed) {
        let (center, north_east) = (GeoPoint { lat: 10.0, lon: 10.0 }, GeoPoint { lat: 80.0, lon: -170.0 });
        tests.push(Predicate::Exists(id));
        if index.schema().field(id).kind == FieldType::Text {
            tests.push(Predicate::Words(id, Box::new(Words::new("t1", Analysis::Plain).0)));
        }
        for list in (0..index.schema().object_lists.len()).map(ListId) {
            tests.push(Predicate::Element(Box::new(Elements { list, test: Predicate::Exists(id) })));
        }
        tests.extend(match index.schema().field(id).kind {
            FieldType::Text => [Predicate::Texts(id, vec!["t1".into()]), Predicate::Prefix(id, "t".into())],
            FieldType::Geo => [Region::Circle { center, meters: 2e6 }, Region::Box { south_west: center, north_east }]
                .map(|region| Predicate::Place(id, region)),
            _ => [SortValue(1)..=SortValue(1), SortValue(2)..=SortValue(i128::MAX)]
                .map(|range| Predicate::SortValues(id, vec![range])),
        });
    }
    tests
}

fn ask(index: &Index, rng: &mut SmallRng) {
    let whole = &index.clone().into();
    let (mut filters, fields, mut scratch) = (tests(index), fields(index).collect::<Vec<_>>(), Scratch::default());
    for _ in 0..3 {
        let [a, b, c] = [(); 3].map(|()| filters.choose(rng).unwrap().clone());
        filters.extend([
            Predicate::All(vec![a.clone(), b.clone()]),
            Predicate::Any(vec![a, c]),
            Predicate::Not(b.into()),
        ]);
    }
    filters.push(Predicate::EVERYTHING);
    for filter in &filters {
        let field = fields.choose(rng).copied();
        let each = field.map(|field| search::Facet { field, edges: vec![SortValue(2)] }).into_iter().collect();
        black_box(
            search::count(whole, filter, &search::Facets { each, elements: Some(filter.clone()) }, 5, &|| false).ok(),
        );
        black_box(search::list(whole, filter, Order { field, is_descending: rng.random() }, None, 5, &|| false).ok());
    }
    for strategy in STRATEGIES {
        for filter in [&Predicate::EVERYTHING].into_iter().chain(filters.sample(rng, 3)) {
            let origin = match rng.random() {
                true => Origin::Like(PointId(rng.random_range(0..index.points() as u32))),
                false => Origin::Vector((0..index.schema().dimensions).map(|_| rng.random_range(-9.0..9.0)).collect()),
            };
            let has_text = !matches!(strategy, Strategy::Beam | Strategy::Guided) && rng.random();
            let text = search::Text::new(index.schema(), "t1 t2 t3", &Default::default()).ok().filter(|_| has_text);
            let origin = if text.is_some() && rng.random() { Origin::Text } else { origin };
            let query = Query {
                text: text.map(Box::new),
                filter: filter.clone(),
                k: *[1, 3, 10, 200].choose(rng).unwrap(),
                strategy,
                target_recall: *[0.5, 0.9, 0.95, 0.99].choose(rng).unwrap(),
                score_threshold: rng.random_bool(0.2).then_some(0.5),
                grouping: fields.choose(rng).filter(|_| rng.random_bool(0.2)).map(|&field| Grouping { field, size: 1 }),
                ..Query::new(origin)
            };
            let answer = match rng.random() {
                true => search::search(whole, &query, &mut scratch, &mut Silent),
                false => search::search(whole, &query, &mut scratch, &mut Curious),
            };
            for hit in answer.iter().flat_map(|answer| &answer.hits) {
                black_box((index.id(hit.point), index.vector(hit.point)));
            }
        }
    }
}

/// Asks for every diagnostic.
struct Curious;

impl Observer for Curious {
    fn wants_hops(&self) -> bool {
        true
    }

    fn plan(&mut self, _: Plan) {}

    fn walk(&mut self, _: Walk) {}
}
