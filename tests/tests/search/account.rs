//! Each kind of hand-over, as the summary, the metrics, `query`, `eval` and the slow log show it.

use std::fs;

use fiber_proto::v1::{BatchSearchRequest, Cause, Diagnostics, FilteredSearchRequest, Method, Query, Step, Strategy};
use fiber_tests::{Index, Run, Server, searcher};
use serde_json::{Value, json};

use crate::synthetic::{Maker, Vector, build};

fn operate(points: &[Vector], arguments: &[&str], flags: &str) -> Server {
    let index = Index::unbuilt();
    build(&index, points, arguments);
    index.operate(flags)
}

fn near(vector: &Vector, strategy: Strategy) -> Query {
    Query { vector: vector.clone(), strategy: strategy.into(), ..Query::default() }
}

/// Runs the queries, and gives the steps of the first that hands over in this way. The metrics must count them all.
#[track_caller]
fn forced(server: &Server, queries: impl IntoIterator<Item = Query>, method: Method, cause: Cause) -> Vec<Step> {
    let label = |name: &str| name.split_once('_').unwrap().1.to_lowercase();
    let (method_label, cause_label) = (label(method.as_str_name()), label(cause.as_str_name()));
    let series = format!(r#"fiber_search_steps_total{{cause="{cause_label}",index="default",method="{method_label}""#);
    let codes_series = r#"fiber_search_work_total{index="default",unit="codes""#;
    let before = [server.metric(&series), server.metric(codes_series)];
    let accounts = Vec::from_iter(queries.into_iter().map(|query| server.search(query).unwrap().summary.steps));
    let is_it = |step: &&Step| (step.method(), step.cause()) == (method, cause);
    let steps = || accounts.iter().flatten();
    assert_eq!(server.metric(&series) - before[0], steps().filter(is_it).count() as f64);
    assert_eq!(server.metric(codes_series) - before[1], steps().map(|step| step.codes_scored as f64).sum::<f64>());
    assert!(accounts.iter().all(|steps| steps[0].cause() == Cause::Planned));
    let found = accounts.iter().find(|steps| steps.iter().any(|step| is_it(&step)));
    found.unwrap_or_else(|| panic!("no {method:?} for {cause:?} in {accounts:?}")).clone()
}

#[test]
fn what_the_query_asks_for_calls_for_further_passes() {
    let points = Maker::new().blobs(6000, 72);
    let server = operate(&points, &[], "");
    let scan = near(&points[0], Strategy::Scan);

    let plain = server.search(scan.clone()).unwrap().summary;
    let first = &plain.steps[0];
    let stop = first.stop.or(plain.steps.last().unwrap().stop).unwrap();
    assert!(first.method() == Method::Clusters && stop.best_unread.unwrap() < stop.needed.unwrap(), "{plain:?}");
    assert!(first.clusters_read > 0 && first.rows_rescored >= 10 && first.rounds.is_empty(), "{plain:?}");
    assert_eq!(plain.steps.iter().map(|step| step.codes_scored).sum::<u64>(), plain.points_scored);

    let strict = Query { score_threshold: Some(0.99), ..scan.clone() };
    assert!(server.search(strict.clone()).unwrap().plan.unwrap().reason.contains("every match is then held against"));
    forced(&server, [strict.clone()], Method::Bounds, Cause::Threshold);
    let few = forced(&server, [Query { r#where: "row < 30".into(), ..strict }], Method::Rows, Cause::Threshold);
    assert_eq!(Vec::from_iter(few.iter().map(|step| step.rows_rescored)), [30, 30]);

    let later = forced(&server, [Query { offset: 40, ..scan.clone() }], Method::Clusters, Cause::LaterPage);
    assert_eq!([later[0].depth, later.last().unwrap().depth], [10, 50]);
    let grouped = Query { group_by: "slot".into(), k: Some(60), ..scan.clone() };
    forced(&server, [grouped], Method::Clusters, Cause::Groups);

    let beyond = Query { target_recall: Some(0.9999), ..near(&points[0], Strategy::Walk) };
    let steps = forced(&server, [beyond], Method::Rows, Cause::OutOfReach);
    assert!(steps[0].method() == Method::Walk && steps.last().unwrap().rows_rescored == 6000, "{steps:?}");
}

#[test]
fn what_the_search_sees_calls_for_hand_overs() {
    let mut maker = Maker::new();
    let points: Vec<Vector> =
        maker.blobs(5000, 120).into_iter().map(|wide| [wide, maker.noise(200, 0.05)].concat()).collect();
    let server = operate(&points, &["--neighbours", "1"], "");
    let strange = Vec::from_iter((0..30).map(|_| [maker.noise(120, 1.0), vec![0.0; 200]].concat()));
    let off_axes = Vec::from_iter((0..30).map(|_| [maker.noise(120, 0.01), maker.noise(200, 1.0)].concat()));

    let steps =
        forced(&server, strange.iter().map(|each| near(each, Strategy::Walk)), Method::Restarts, Cause::WalkRanOut);
    assert!(steps[0].method() == Method::Walk && steps[1].clusters_read > 0, "{steps:?}");
    forced(&server, strange.iter().map(|each| near(each, Strategy::Scan)), Method::Clusters, Cause::LongStretch);
    forced(&server, off_axes.iter().map(|each| near(each, Strategy::Scan)), Method::Codes, Cause::UnreliableCodes);
}

#[test]
fn a_stall_says_when_its_selectivity_is_an_estimate() {
    let points = Maker::new().smooth(20_000, 16, 8);
    let server = operate(&points, &[], "");
    for (strategy, filter, is_estimate) in [
        (Strategy::Walk, "slot < 80 AND row > 3000", true),
        (Strategy::Walk, "", false),
        (Strategy::Guided, "slot < 80 AND row > 3000", false),
    ] {
        let found = server.search(Query { r#where: filter.into(), ..near(&points[0], strategy) }).unwrap();
        assert_eq!(found.plan.unwrap().matches_estimated, is_estimate);
        assert_eq!(found.walks[0].stall.as_ref().unwrap().selectivity_estimated, is_estimate);
    }
}

#[test]
fn the_commands_show_each_step_on_one_index_and_on_shards() {
    let points = Maker::new().blobs(6000, 72);
    for (arguments, shards) in [(&[][..], 1), (&["--shards", "2"], 2)] {
        let index = Index::unbuilt();
        build(&index, &points, arguments);
        let run = |flags: &str| {
            let mut command = searcher();
            command.args(flags.split(' ')).arg("--index").arg(index.location());
            command
        };
        let flags = "query --like 7 --strategy scan --score-threshold 0.99";
        let prose = run(flags).arg("--plot").arg(index.beside("plot.svg")).succeeds();
        let svg = fs::read_to_string(index.beside("plot.svg")).unwrap();
        assert_eq!(prose.matches("since the threshold left the page short").count(), shards, "{prose}");
        assert_eq!(prose.matches("the best unread cluster promised").count(), shards, "{prose}");
        assert!(svg.contains("class=\"rounds\"") && svg.matches(">Step 2").count() == shards);

        let outcome: Value = run("query --like 7 --offset 10 --json").succeeds().parse().unwrap();
        let later = outcome["summary"]["steps"].as_array().unwrap().iter().filter(|step| step["cause"] == "later_page");
        assert_eq!(Value::from_iter(later.map(|step| step["shard"].clone())), Value::from_iter(0..shards));

        let table = run("eval --queries 10 --where row>=0 --strategy walk --target-recall 0.9999").succeeds();
        let handed = table.lines().find(|line| line.contains("out_of_reach")).unwrap_or_else(|| panic!("{table}"));
        assert!(table.contains("walk (10 handed over)") && handed.starts_with("  rows"), "{table}");
    }
}

#[test]
fn a_slow_query_is_logged_with_its_steps_and_without_its_values() {
    let points = Maker::new().blobs(900, 8);
    let filter = "slot IN (41, 42, 43) AND NOT (row BETWEEN 777 AND 888 OR id = 'secret')";
    let query = Query { r#where: filter.into(), ..near(&points[0], Strategy::Exact) };
    let slow_lines = |arguments: &[&str], least: &str| {
        let server = operate(&points, arguments, &format!("--slow-query {least}"));
        let diagnostics = Diagnostics::None.into();
        let request = FilteredSearchRequest { query: Some(query.clone()), diagnostics, ..Default::default() };
        server.filtered_search(request).unwrap();
        server.batch_search(BatchSearchRequest { queries: vec![query.clone(); 2], ..Default::default() }).unwrap();
        Vec::from_iter(server.log().into_iter().filter(|line| line["message"] == "slow query"))
    };
    assert_eq!(slow_lines(&[], "1h"), [] as [Value; 0]);
    for arguments in [&[][..], &["--shards", "2"]] {
        let lines = slow_lines(arguments, "0s");
        assert_eq!(lines.len(), 3);
        for line in lines {
            let shape = "slot IN (3 values) AND NOT (row BETWEEN ? AND ? OR id = ?)";
            assert_eq!([&line["index"], &line["filter"]], [&json!("default"), &json!(shape)]);
            assert!(line["seconds"].as_f64().unwrap() > 0.0 && !line.to_string().contains("secret"));
            assert!(line["account"].as_str().unwrap().contains("every match at full precision"), "{line}");
        }
    }
}
