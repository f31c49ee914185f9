//! Holds BM25 and its fusion to the obvious code, through filters, updates, shards and the cache folder.

use std::collections::{BTreeSet, HashMap};

use fiber_proto::v1::{Fusion, Hit, Method, Query, Strategy};
use fiber_tests::{Index, Run, Server, indexer};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use super::corpus::{Corpus, Document, TYPES, bm25, filter, spelled, vector, words};

/// More than two windows of points.
const POINTS: usize = 9000;
const FIELDS: [&[(&str, f32)]; 4] =
    [&[("body", 1.0)], &[("title", 1.0)], &[("body", 1.0), ("title", 1.0)], &[("body", 0.5), ("title", 3.0)]];

fn rows(corpus: &Corpus) -> Vec<serde_json::Value> {
    corpus.iter().map(|(id, document)| document.row(id)).collect()
}

fn corpus(rng: &mut SmallRng) -> Corpus {
    (0..POINTS).map(|at| (format!("p{at}"), Document::new(rng))).collect()
}

fn built(corpus: &Corpus, flags: &[&str]) -> Index {
    Index::of_points(&rows(corpus), &[&["--type", TYPES, "--neighbours", "16"], flags].concat())
}

/// Deletes, replaces, adds and patches some points.
fn update(corpus: &mut Corpus, index: &Index, rng: &mut SmallRng) {
    let run = |flag: &str, value: &std::ffi::OsStr| {
        drop(indexer().arg("update").arg(index.location()).arg(flag).arg(value).succeeds())
    };
    let shelf = rng.random_range(0..40);
    corpus.retain(|_, document| document.shelf != shelf);
    run("--delete-where", format!("shelf = {shelf}").as_ref());
    let new =
        Corpus::from_iter((0..200).map(|_| (format!("p{}", rng.random_range(0..2 * POINTS)), Document::new(rng))));
    run("--upsert", index.write_lines("new.jsonl", &rows(&new)).as_ref());
    corpus.extend(new);
    let patches = corpus.iter_mut().step_by(50).map(|(id, document)| {
        document.title = [words(rng, 3), vec![7]].concat();
        json!({"id": id, "title": spelled(&document.title)})
    });
    run("--patch", index.write_lines("patch.jsonl", &Vec::from_iter(patches)).as_ref());
}

fn named(fields: &[(&str, f32)]) -> std::collections::BTreeMap<String, f32> {
    fields.iter().map(|&(name, weight)| (name.to_owned(), weight)).collect()
}

/// Holds hits to the documents' true scores, best first, of which those in the `page` are wanted.
#[track_caller]
fn assert_page(hits: &[Hit], truth: &[(f64, &String)], page: std::ops::Range<usize>, query: &Query) {
    let wanted = &truth[page.start.min(truth.len())..page.end.min(truth.len())];
    assert_eq!(hits.len(), wanted.len(), "{query:?}");
    assert_eq!(BTreeSet::from_iter(hits.iter().map(|hit| &hit.id)).len(), hits.len());
    for (hit, (score, _)) in hits.iter().zip(wanted) {
        let own = truth.iter().find(|(_, id)| **id == hit.id).expect("a hit is a match").0;
        assert!(
            (f64::from(hit.score) - own).abs() < 1e-3 && (own - score).abs() < 1e-3,
            "{hit:?}, not {score}: {query:?}"
        );
    }
}

fn best_first<'a>(scored: impl Iterator<Item = (f64, &'a String)>) -> Vec<(f64, &'a String)> {
    let mut ranked = Vec::from_iter(scored);
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    ranked
}

/// Checks random queries on the first server, and that the others give the very same hits.
fn check_text(corpus: &Corpus, servers: &[&Server], rng: &mut SmallRng) {
    for _ in 0..60 {
        let asked = [words(rng, 7), vec![rng.random_range(1..200)]].concat();
        let (fields, (text, passes)) = (*FIELDS.choose(rng).unwrap(), filter(rng));
        let (k, offset) = (*[1, 10, 10, 70].choose(rng).unwrap(), *[0, 0, 15].choose(rng).unwrap());
        let score_threshold = rng.random_bool(0.2).then(|| rng.random_range(1.0..8.0));
        let mut query = Query {
            text: spelled(&asked),
            text_fields: named(fields),
            r#where: text,
            k: Some(k),
            offset,
            score_threshold,
            ..Default::default()
        };
        let scored = bm25(corpus, &asked, fields).into_iter().zip(corpus);
        let least = score_threshold.map_or(0.0, f64::from);
        let mut truth = best_first(
            scored
                .filter(|&(score, (_, document))| score > least && passes(document))
                .map(|(score, (id, _))| (score, id)),
        );
        if rng.random_bool(0.2) {
            (query.group_by, query.group_size) = ("shelf".into(), Some(2));
            let mut members = HashMap::<u32, u32>::new();
            truth.retain(|(_, id)| *members.entry(corpus[*id].shelf).and_modify(|count| *count += 1).or_default() < 2);
        }
        let hits = servers[0].hits(query.clone());
        assert_page(&hits, &truth, offset as usize..(offset + k) as usize, &query);
        servers[1..].iter().for_each(|server| assert_eq!(server.hits(query.clone()), hits, "{query:?}"));
    }
}

/// The exact hits have both true scores, and the default ones are nearly all of them.
fn check_hybrid(corpus: &Corpus, servers: &[&Server], rng: &mut SmallRng) {
    let (mut found, mut wanted) = (0, 0);
    for round in 0..40 {
        let (asked, (text, passes)) = ([words(rng, 4), vec![rng.random_range(1..200)]].concat(), filter(rng));
        let like = (round % 5 == 0).then(|| corpus.keys().nth(round).unwrap().clone());
        let near = like.as_ref().map_or_else(|| vector(rng, &asked), |id| corpus[id].vector.clone());
        let (fusion, weight) =
            (*[Fusion::Scores, Fusion::Ranks].choose(rng).unwrap(), *[0.2, 0.5, 0.9].choose(rng).unwrap());
        let query = Query {
            vector: if like.is_some() { Vec::new() } else { near.clone() },
            like_id: like.clone(),
            text: spelled(&asked),
            r#where: text,
            fusion: fusion.into(),
            text_weight: Some(weight as f32),
            ..Default::default()
        };
        let exactly = Query { strategy: Strategy::Exact.into(), ..query.clone() };
        let exact = servers[0].hits(exactly.clone());

        let product = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| f64::from(a * b)).sum::<f64>();
        let cosine = |own: &[f32]| product(own, &near) / (product(own, own) * product(&near, &near)).sqrt();
        let matches = bm25(corpus, &asked, FIELDS[2]).into_iter().zip(corpus);
        let matches = matches.filter(|(_, (id, document))| passes(document) && Some(*id) != like.as_ref());
        let halves =
            HashMap::<_, _>::from_iter(matches.map(|(text, (id, document))| (id, [cosine(&document.vector), text])));
        for hit in &exact {
            let given = [hit.vector_score(), hit.text_score()].map(f64::from);
            assert!(given.iter().zip(halves[&hit.id]).all(|(given, own)| (given - own).abs() < 1e-3), "{hit:?}");
        }
        let ranked = [0, 1].map(|half| best_first(halves.iter().map(|(id, own)| (own[half], *id))));
        let of_text = |own: &[f64; 2]| weight * own[1] / ranked[1][0].0.max(1e-9);
        // The span of the vector's scale comes from a sample, so it is taken from the hit that shows it best.
        let slope = exact.iter().map(|hit| {
            (ranked[0][0].0 - halves[&hit.id][0], 1.0 - weight + of_text(&halves[&hit.id]) - f64::from(hit.score))
        });
        let slope = slope.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0.0, |(run, fall)| fall / run.max(1e-9));
        let fused = |own: &[f64; 2]| {
            let reciprocal = |half: usize, share: f64| {
                let ahead = ranked[half].partition_point(|other| other.0 > own[half] + 1e-9);
                if ahead < 100 && (half == 0 || own[1] > 0.0) { 2.0 * share / (61 + ahead) as f64 } else { 0.0 }
            };
            match fusion {
                Fusion::Ranks => reciprocal(0, 1.0 - weight) + reciprocal(1, weight),
                _ => 1.0 - weight + slope * (own[0] - ranked[0][0].0) + of_text(own),
            }
        };
        assert_page(&exact, &best_first(halves.iter().map(|(id, own)| (fused(own), *id))), 0..10, &query);
        for server in servers {
            assert_eq!(server.hits(exactly.clone()), exact, "{query:?}");
            let hits = server.hits(query.clone());
            assert_eq!(hits.len(), exact.len());
            found += hits.iter().filter(|hit| exact.iter().any(|other| other.id == hit.id)).count();
            wanted += exact.len();
        }
    }
    assert!(found as f64 >= 0.95 * wanted as f64, "{found} of {wanted}");
}

#[test]
fn scores_are_those_of_the_live_points_however_they_lie() {
    let rng = &mut SmallRng::seed_from_u64(1);
    let mut corpus = corpus(rng);
    let (whole, sharded) = (built(&corpus, &[]), built(&corpus, &["--shards", "3"]));
    for round in 0..3 {
        let cache = whole.beside(&format!("cache-{round}"));
        let from_disk = whole.operate(&format!("--cache-dir {} --storage disk", cache.display()));
        let servers = [&whole.serve(), &sharded.serve(), &from_disk];
        check_text(&corpus, &servers, rng);
        check_hybrid(&corpus, &servers, rng);
        let summary = from_disk.search(Query { text: "w1 w5".into(), ..Default::default() }).unwrap().summary;
        assert!(summary.disk_reads > 0);
        if round < 2 {
            update(&mut corpus.clone(), &sharded, &mut rng.clone());
            update(&mut corpus, &whole, rng);
        }
    }
}

#[test]
fn most_postings_are_skipped_and_most_points_never_scored() {
    let rng = &mut SmallRng::seed_from_u64(2);
    let corpus = corpus(rng);
    let server = built(&corpus, &[]).serve();
    let (mut read, mut held) = (0, 0);
    for rare in 100..130 {
        let query = Query { text: spelled(&[1, 2, 3, rare]), text_fields: named(FIELDS[0]), ..Default::default() };
        let steps = server.search(query.clone()).unwrap().summary.steps;
        assert_eq!(Vec::from_iter(steps.iter().map(|step| step.method())), [Method::Text]);
        read += steps[0].postings_read as usize;
        held += [1, 2, 3, rare]
            .map(|word| corpus.values().filter(|each| each.body.contains(&word)).count())
            .iter()
            .sum::<usize>();

        let steps = server.search(Query { vector: vector(rng, &[rare]), ..query }).unwrap().summary.steps;
        assert!(
            steps.iter().map(|step| step.rows_rescored + step.final_scores).sum::<u64>() < POINTS as u64 / 3,
            "{steps:?}"
        );
    }
    // The first window is read before there is a floor.
    let first = held * 4096 / POINTS;
    assert!(read < first + (held - first) / 10, "{read} of {held}");
}

#[test]
fn hybrid_pages_groups_and_thresholds_keep_their_promises() {
    let rng = &mut SmallRng::seed_from_u64(3);
    let corpus = Corpus::from_iter(corpus(rng).into_iter().take(3000));
    for (flags, fusion) in [
        (["--metric", "l2"], Fusion::Scores),
        (["--metric", "dot"], Fusion::Ranks),
        (["--shards", "2"], Fusion::Scores),
    ] {
        let server = built(&corpus, &flags).serve();
        let query =
            Query { vector: vector(rng, &[9]), text: "w9 w40".into(), fusion: fusion.into(), ..Default::default() };
        let page = |at: u32| {
            server.hits(Query { offset: 100 * at, k: Some(100), r#where: "shelf < 8".into(), ..query.clone() })
        };
        let ids = Vec::from_iter((0..8).flat_map(page).map(|hit| hit.id));
        let matches = corpus.values().filter(|each| each.shelf < 8).count();
        assert_eq!([ids.len(), BTreeSet::from_iter(&ids).len()], [matches; 2]);

        let grouped = server.hits(Query { group_by: "shelf".into(), k: Some(50), ..query.clone() });
        assert_eq!(
            [grouped.len(), BTreeSet::from_iter(grouped.iter().map(|hit| corpus[&hit.id].shelf)).len()],
            [40; 2]
        );

        let exact = server.hits(Query { strategy: Strategy::Exact.into(), k: Some(30), ..query.clone() });
        assert!(exact.is_sorted_by(|a, b| a.score >= b.score));
        let cut = (15..30).find(|&cut| exact[cut - 1].score > exact[cut].score).unwrap();
        let score_threshold = Some(exact[cut - 1].score.midpoint(exact[cut].score));
        let passing = server.hits(Query { score_threshold, k: Some(30), ..query });
        assert!(passing.iter().map(|hit| &hit.id).eq(exact[..cut].iter().map(|hit| &hit.id)), "{flags:?}");
    }
}
