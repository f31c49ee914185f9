//! Each field of `Query` and each metric, against the obvious search.

use std::collections::HashMap;

use fiber_proto::v1::filter::Kind as Test;
use fiber_proto::v1::{Query, Strategy};

use crate::shop::{self, COMPLETE, Item, PAPER, like};

const METRICS: [&str; 3] = ["cosine", "dot", "l2"];

#[test]
fn every_strategy_gives_true_scores_best_first_and_the_same_twice() {
    let items = shop::items(600);
    for metric in METRICS {
        let server = shop::index(&items, metric).serve();
        for strategy in COMPLETE.into_iter().chain(PAPER) {
            let found = server.search(like("p3", strategy)).unwrap();
            let hits: Vec<_> = found.hits.iter().map(|hit| shop::find(&items, &hit.id)).collect();
            assert_eq!(hits.len(), 10, "{metric}, {strategy:?}");
            assert!(!found.ids().contains(&"p3"), "{metric}, {strategy:?}");
            assert_eq!(found.ids(), shop::ids(&shop::ranked(hits.iter().copied(), metric, &items[3].vector)));
            for (hit, item) in found.hits.iter().zip(hits) {
                let truth = shop::score(metric, &items[3].vector, &item.vector);
                assert!((f64::from(hit.score) - truth).abs() <= 1e-4 * truth.abs().max(1.0), "{metric}, {strategy:?}");
            }
            assert_eq!(server.search(like("p3", strategy)).unwrap().hits, found.hits);
        }
    }
}

#[test]
fn pages_and_thresholds_cut_the_one_ranking() {
    let items = shop::items(600);
    for metric in METRICS {
        let server = shop::index(&items, metric).serve();
        let vector = items[0].vector.clone();
        let ranking = shop::ranked(items.iter().filter(|item| item.is_on_sale()), metric, &vector);
        let score = |rank: usize| shop::score(metric, &vector, &ranking[rank].vector) as f32;
        let query = Query { vector: vector.clone(), r#where: "sale = true".into(), ..Default::default() };

        for offset in [0, 10, ranking.len() - 3, ranking.len() + 5] {
            let page = Query { offset: offset as u32, target_recall: Some(1.0), ..query.clone() };
            let expected: Vec<_> = shop::ids(&ranking).into_iter().skip(offset).take(10).collect();
            assert_eq!(server.search(page).unwrap().ids(), expected, "{metric}, offset {offset}");
        }
        for strategy in COMPLETE {
            let query = Query { strategy: strategy.into(), offset: 2, ..query.clone() };
            let last_page = Query { offset: ranking.len() as u32 - 3, ..query.clone() };
            assert_eq!(server.search(last_page).unwrap().hits.len(), 3, "{metric}, {strategy:?}");
            let cut = Query { score_threshold: Some((score(6) + score(7)) / 2.0), ..query };
            assert_eq!(server.search(cut).unwrap().ids(), shop::ids(&ranking[2..7]), "{metric}, {strategy:?}");
        }
        let best = server.search(Query { strategy: Strategy::Exact.into(), ..query.clone() }).unwrap().hits;
        let at_threshold = Query { strategy: Strategy::Exact.into(), score_threshold: Some(best[3].score), ..query };
        assert_eq!(server.search(at_threshold).unwrap().hits, best[..4], "{metric}");
    }
}

/// Takes each item in turn unless one of its groups is full.
fn capped<'a>(ranking: impl IntoIterator<Item = &'a Item>, field: &str, size: u32) -> Vec<&'a Item> {
    let mut sizes = HashMap::<String, u32>::new();
    let admit = |item: &&Item| {
        let mut groups: Vec<_> = item.values(field).iter().map(|value| format!("{value:?}")).collect();
        groups.sort();
        groups.dedup();
        let room = groups.iter().all(|group| sizes.get(group).is_none_or(|&held| held < size));
        groups.into_iter().filter(|_| room).for_each(|group| *sizes.entry(group).or_default() += 1);
        room
    };
    ranking.into_iter().filter(admit).collect()
}

#[test]
fn groups_are_capped_and_still_give_k_hits() {
    let items = shop::items(600);
    let server = shop::index(&items, "cosine").serve();
    let ranking = shop::ranked(&items[1..], "cosine", &items[0].vector);
    for (field, group_size) in
        [("colour", None), ("colour", Some(3)), ("tags", Some(2)), ("sale", None), ("shop", None)]
    {
        let size = group_size.unwrap_or(1);
        for strategy in COMPLETE.into_iter().chain(PAPER) {
            let query = Query { group_by: field.into(), group_size, k: Some(20), ..like("p0", strategy) };
            let found = server.search(query.clone()).unwrap();
            let hits = found.hits.iter().map(|hit| shop::find(&items, &hit.id));
            assert_eq!(shop::ids(&capped(hits, field, size)), found.ids(), "{field}, {strategy:?}");
            assert!(found.hits.len() == 20 || PAPER.contains(&strategy), "{field}, {strategy:?}");
            if strategy == Strategy::Exact {
                let page = server.search(Query { offset: 5, ..query }).unwrap();
                assert_eq!(page.ids(), shop::ids(&capped(ranking.iter().copied(), field, size)[5..25]), "{field}");
            }
        }
    }
    let two_groups =
        Query { group_by: "sale".into(), r#where: "sale IS NOT NULL".into(), ..like("p0", Strategy::Unspecified) };
    assert_eq!(server.search(two_groups).unwrap().hits.len(), 2);
}

#[test]
fn hits_carry_what_was_asked_for_and_both_filters_hold() {
    let items = shop::items(300);
    let server = shop::index(&items, "cosine").serve();
    let query = Query { k: Some(299), allow_partial: true, ..like("p0", Strategy::Unspecified) };
    let bare = server.search(query.clone()).unwrap();
    assert!(bare.summary.missing_shards.is_empty());
    assert!(bare.hits.len() == 299 && bare.hits.iter().all(|hit| hit.fields.is_empty() && hit.vector.is_empty()));

    for hit in server.search(Query { fields: vec!["*".into()], with_vector: true, ..query.clone() }).unwrap().hits {
        let item = shop::find(&items, &hit.id);
        assert_eq!((hit.fields, &hit.vector), (item.message_fields(), &item.vector));
    }

    let both = Query {
        fields: vec!["tags".into(), "price".into(), "tags".into()],
        filter: Some(shop::filter(Test::Exists("tags".into()))),
        r#where: "sale = true".into(),
        ..query
    };
    let hits = server.search(both).unwrap().hits;
    assert_eq!(
        hits.len(),
        items[1..].iter().filter(|item| item.is_on_sale() && item.fields.contains_key("tags")).count()
    );
    for hit in hits {
        let mut expected = shop::find(&items, &hit.id).message_fields();
        expected.retain(|name, _| name == "tags" || name == "price");
        assert_eq!(hit.fields, expected);
    }
}
