//! An archive whose checksums are right is either refused, or answers every kind of question without a panic or a hang.
//!
//! `seed-archives` makes the corpus. A mutation changes values in place, since a shifted byte breaks every offset
//! after it and teaches nothing.

#![no_main]

use std::hint::black_box;
use std::io::Cursor;

use fiber_common::archive::{self, Described, Excerpt};
use fiber_common::filter::{Predicate, Region};
use fiber_common::index::{Index, PointId};
use fiber_common::schema::{FieldId, FieldType, GeoPoint, SortValue};
use fiber_common::search::{self, Grouping, Observer, Origin, Plan, Query, Scratch, Silent, Strategy, Walk};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

const HEADER: usize = 64;
const STRATEGIES: [Strategy; 6] =
    [Strategy::Auto, Strategy::Exact, Strategy::Scan, Strategy::Walk, Strategy::Beam, Strategy::Guided];
const REALS: [f32; 8] = [f32::NAN, f32::INFINITY, f32::NEG_INFINITY, f32::MAX, f32::MIN, 1e-40, -1.0, 1e19];

fn length(archive: &[u8], at: usize) -> usize {
    usize::from_le_bytes(archive[at..at + 8].try_into().unwrap())
}

fn with_right_checksums(archive: &[u8]) -> Vec<u8> {
    let mut archive = archive.to_vec();
    let schema = archive.len().saturating_sub(length(&archive, 32));
    for (at, summed) in [(12, HEADER..archive.len()), (40, schema..archive.len()), (60, 0..60)] {
        let checksum = crc32fast::hash(&archive[summed]);
        archive[at..at + 4].copy_from_slice(&checksum.to_le_bytes());
    }
    archive
}

libfuzzer_sys::fuzz_mutator!(|archive: &mut [u8], size: usize, _most: usize, seed: u32| {
    let (mut rng, archive) = (SmallRng::seed_from_u64(seed.into()), &mut archive[..size]);
    if size < 2 * HEADER {
        return size;
    }
    // rkyv keeps every length and offset at the end of the contents, and small arrays start on a cache line.
    let contents_end = length(archive, 16).clamp(HEADER, size - HEADER) + HEADER;
    let at = match rng.random_range(0..8) {
        0 => rng.random_range(contents_end.saturating_sub(2048)..contents_end),
        1 => rng.random_range(contents_end - 1..size),
        2 | 3 => rng.random_range(0..size) / 64 * 64,
        _ => rng.random_range(0..size),
    };
    let (words, _) = archive[at / 4 * 4..].as_chunks_mut::<4>();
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
        let _ = black_box((excerpt.sections(), excerpt.find(&["p1", "p77", "none"])));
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
        tests.extend(match index.schema().field(id).kind {
            FieldType::Text => [Predicate::Texts(id, vec!["t1".into()]), Predicate::Prefix(id, "t".into())],
            FieldType::Geo => [Region::Circle { center, meters: 2e6 }, Region::Box { south_west: center, north_east }]
                .map(|region| Predicate::Place(id, region)),
            _ => [SortValue(1)..=SortValue(1), SortValue(2)..=SortValue(i128::MAX)].map(|range| Predicate::SortValues(id, vec![range])),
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
        black_box(
            search::count(whole, filter, fields.choose(rng).map_or(&[], std::slice::from_ref), 5, &|| false).ok(),
        );
    }
    for strategy in STRATEGIES {
        for filter in [&Predicate::EVERYTHING].into_iter().chain(filters.choose_multiple(rng, 3)) {
            let origin = match rng.random() {
                true => Origin::Like(PointId(rng.random_range(0..index.points() as u32))),
                false => Origin::Vector((0..index.schema().dimensions).map(|_| rng.random_range(-9.0..9.0)).collect()),
            };
            let query = Query {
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
