//! `fiber-searcher query`, and how `serve` refuses to start.

use std::fs;
use std::net::TcpListener;

use fiber_proto::v1::{Query, Strategy, WalkOptions};
use fiber_tests::{Index, Run, searcher};
use serde_json::{Value, json};

use crate::shop::{self, like};

#[test]
fn the_sample_answers_as_its_readme_says() {
    let index = Index::of_sample();
    let query = |more: &[&str]| {
        let mut command = searcher();
        command.args(["query", "--like", "gimp", "--where", "section = 'science'", "--index"]).arg(index.location());
        command.args(more).succeeds()
    };
    let table = query(&["--fields", "section", "--k", "4"]);
    let rows = table.lines().skip_while(|line| !line.starts_with('#')).take(5);
    let without_scores =
        |row: &str| Vec::from_iter(row.split_whitespace().filter(|cell| !cell.starts_with("0."))).join(" ");
    assert_eq!(
        Vec::from_iter(rows.map(without_scores)),
        ["# id score section", "1 pktools science", "2 geotiff-bin science", "3 gdal-bin science", "4 imagej science"],
        "{table}"
    );
    let guided = query(&["--strategy", "guided"]);
    let walk = guided.lines().find(|line| line.starts_with("walk 1: ")).expect(&guided);
    assert!(
        guided.starts_with("plan: guided")
            && ["a cut:", "a fold:", "a basin:"].iter().any(|regime| walk.contains(regime))
    );
}

#[test]
fn flags_mean_what_the_fields_of_a_query_do() {
    let items = shop::items(400);
    let server = shop::index(&items, "dot").serve_as("shop");
    let flags = "--like p1 --where stock>-20 --k 7 --offset 2 --score-threshold -5 --group-by colour --group-size 2 \
        --fields added,depots --with-vector --allow-partial --strategy guided --beam-width 3 --frontier-width 2 \
        --stall-budget 40 --max-hops 30 --jump-budget 1 --seed-budget 4 --cluster-budget 6 --diagnostics hops --json";
    let walk = WalkOptions {
        beam_width: Some(3),
        frontier_width: Some(2),
        stall_budget: Some(40),
        max_hops: Some(30),
        jump_budget: Some(1),
        seed_budget: Some(4),
        cluster_budget: Some(6),
    };
    let query = Query {
        r#where: "stock>-20".into(),
        k: Some(7),
        offset: 2,
        score_threshold: Some(-5.0),
        group_by: "colour".into(),
        group_size: Some(2),
        walk: Some(walk),
        ..like("p1", Strategy::Guided)
    };
    let expected = server.search(query).unwrap();
    let location = server.index.location();
    let [remote, local] =
        [&["--server", &server.address, "--index-name", "shop"][..], &["--index", location.to_str().unwrap()]].map(
            |source| {
                let printed = searcher().arg("query").args(source).args(flags.split_whitespace()).succeeds();
                let mut printed: Value = serde_json::from_str(&printed).unwrap();
                assert!(printed["summary"]["search_micros"].take().is_f64());
                printed
            },
        );
    assert_eq!(remote, local);
    let hits = local["hits"].as_array().unwrap();
    assert!(!hits.is_empty());
    assert_eq!(Vec::from_iter(hits.iter().map(|hit| hit["id"].as_str().unwrap())), expected.ids());
    for hit in hits {
        let item = shop::find(&items, hit["id"].as_str().unwrap());
        assert_eq!(serde_json::from_value::<Vec<f32>>(hit["vector"].clone()).unwrap(), item.vector);
        let depots = hit["fields"]["depots"].as_array().cloned().unwrap_or_default();
        assert_eq!(depots, Vec::from_iter(item.values("depots").iter().map(shop::plain)));
    }
    let first = &expected.walks[0];
    assert_eq!(local["walks"][0]["hops"].as_array().unwrap().len() as u32, first.fiber_hops + first.beam_hops);
    assert_eq!(local["summary"]["points_scored"], expected.summary.points_scored);
    assert_eq!(local["plans"][0]["strategy"], "guided");
}

#[test]
fn a_stall_gives_the_chance_of_so_few_matching_neighbours() {
    // So few points are all each other's neighbours.
    let index = Index::of_points(&Vec::from_iter((0..10).map(|n| json!({"id": n, "vector": [n, 9], "n": n}))), &[]);
    let query = |flags: &str| searcher().args(flags.split(' ')).arg("--index").arg(index.location()).succeeds();
    let stall = |flags: &str| query(flags).parse::<Value>().unwrap()["walks"][0]["stall"].take();

    let flags = "query --strategy guided --max-hops 1 --vector 0,9 --where n<2";
    let pair = stall(&format!("{flags} --json"));
    assert_eq!([&pair["matching_neighbours"], &pair["degree"]], [1, 9]);
    let chance = 0.8f64.powi(9) + 9.0 * 0.2 * 0.8f64.powi(8);
    assert!((pair["chance"].as_f64().unwrap() - chance).abs() < 1e-12, "{pair}");
    assert!(query(flags).contains("(1 of 9 match, 1.8 expected; chance of so few: 0.44)"));

    // The query's own point is nearer than any and never a hit, yet it is no way out of the filter.
    let walked = stall("query --strategy walk --like 0 --json");
    assert_eq!([&walked["matching_neighbours"], &walked["degree"]], [8, 8]);
    let all = stall("query --strategy guided --max-hops 1 --like 0 --json");
    assert_eq!([&all["matching_neighbours"], &all["degree"]], [8, 8]);
    assert!(all["chance"] == 1.0 && all["at"]["fiber_density"] == 1.0 && all["regime"] == "genuine_basin", "{all}");
}

#[test]
fn vectors_come_inline_or_from_a_file_and_stored_text_stays_text() {
    let points =
        [json!({"id": "a\u{1b}[2J", "vector": [-1, 0], "n\u{7}": "x\ny\u{9b}"}), json!({"id": "b", "vector": [1, 0]})];
    let index = Index::of_points(&points, &[]);
    fs::write(index.beside("vector.json"), "[-1, 0]\n").unwrap();
    for vector in ["-1,0".to_owned(), format!("@{}", index.beside("vector.json").display())] {
        let mut command = searcher();
        command.args(["query", "--fields", "*", "--vector", &vector, "--index"]).arg(index.location());
        let (table, json) = (command.succeeds(), command.arg("--json").succeeds());
        assert!(table.contains(r"1  a\u{1b}[2J   1.0000  x\ny\u{9b}"), "{table}");
        assert!(!format!("{table}{json}").contains(|c: char| c.is_control() && c != '\n'));
        assert_eq!(serde_json::from_str::<Value>(&json).unwrap()["hits"][0]["fields"], json!({"n\u{7}": "x\ny\u{9b}"}));
    }
}

#[test]
fn mistakes_get_a_message_and_a_failing_status() {
    let server = shop::index(&shop::items(20), "cosine").serve();
    let location = server.index.location();
    let (location, address) = (location.to_str().unwrap(), server.address.as_str());
    // Bound and never listening, so that nothing else can be there.
    let socket = server.block_on(async { tokio::net::TcpSocket::new_v4() }).unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let closed = socket.local_addr().unwrap().to_string();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap().to_string();
    for (arguments, words) in [
        (&["query", "--like", "p0"][..], "--server"),
        (&["query", "--index", location], "--like"),
        (&["query", "--index", location, "--server", address, "--like", "p0"], "cannot be used with"),
        (&["query", "--index", location, "--like", "p0", "--where", "color = 'red'"], "the nearest is \"colour\""),
        (&["query", "--server", address, "--like", "p0", "--where", "color = 'red'"], "the nearest is \"colour\""),
        (&["query", "--server", address, "--like", "p0", "--index-version", "old"], "\"old\" is not served"),
        (&["query", "--server", address, "--like", "p0", "--target-recall", "95"], "target_recall is 95"),
        (&["query", "--server", address, "--vector", "1,x"], "value 2 of --vector is \"x\""),
        (&["query", "--server", "localhost", "--like", "p0"], "give HOST:PORT"),
        (&["query", "--server", &closed, "--like", "p0"], "cannot reach"),
        (&["serve", "--index", location, "--listen", &taken], "cannot listen on"),
        (&["serve", "--index", location, "--listen", "127.0.0.1:0", "--admin-listen", &taken], "--admin-listen takes"),
        (&["serve", "--index", location, "--listen", &taken, "--index", location], "two indexes are named"),
        (&["serve", "--index", location, "--listen", &taken, "--reload-every", "10"], "with a unit"),
        (&["serve", "--index", location, "--listen", &taken, "--reload-every", "0s"], "at least 1ms"),
        (&["eval", "--index", location, "--tests", "tests.jsonl", "--concurrency", "2"], "cannot be used with"),
        (&["query", "--index", location, "--like", "p0", "--tls"], "cannot be used with"),
    ] {
        let said = searcher().args(arguments).fails();
        assert!(said.contains(words), "{arguments:?}: {said}");
    }
}
