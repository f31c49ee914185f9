//! `eval --report` and `query --plot`, read as text. `browser.rs` looks at them as a reader does.

use std::fs;
use std::process::Command;

use fiber_tests::{Index, Run, searcher};
use serde_json::{Value, json};

use crate::eval::row;
use crate::shop;

/// Markup, a quote, an escape, a mark that reverses text, and a character that XML forbids.
pub const HOSTILE: &str = "</style></svg><img src=x onerror=\"alert(1)\">&'\u{1b}\u{202e}\u{ffff}";

/// Every id, field name and value is hostile.
pub fn hostile_index() -> Index {
    let point = |(n, item): (usize, shop::Item)| json!({"id": format!("{HOSTILE}{n}"), "vector": item.vector, HOSTILE: format!("{HOSTILE}{}", n % 40), "n": n});
    Index::of_points(&Vec::from_iter(shop::items(600).into_iter().enumerate().map(point)), &[])
}

pub fn on(index: &Index, flags: &str) -> Command {
    let (mut command, mut words) = (searcher(), flags.split(' '));
    command.args(words.next()).arg("--index").arg(index.location()).args(words);
    command
}

/// The table, and the page.
fn report(index: &Index, command: &mut Command) -> (String, String) {
    let table = command.arg("--report").arg(index.beside("report.html")).succeeds();
    (table, fs::read_to_string(index.beside("report.html")).unwrap())
}

/// The cells of the first row with this name after a caption.
fn cells<'a>(page: &'a str, caption: &str, name: &str) -> Vec<&'a str> {
    let rest =
        page.split_once(caption).expect(caption).1.split_once(&format!("\"row\">{name}</th><td>")).expect(name).1;
    rest.split_once("</td></tr>").unwrap().0.split("</td><td>").collect()
}

#[test]
fn the_page_holds_what_separate_runs_measure() {
    let server = shop::index(&shop::items(1000), "cosine").serve();
    let index = &server.index;
    let (table, page) = report(index, &mut on(index, "eval --queries 40 --k 30 --max-hops 2"));
    assert!(page.contains("✓ auto reaches recall 0.95 at every selectivity") && page.contains("guided had max hops 2"));
    let (lead, folded) = page.split_once("<details id=\"paper\">").unwrap();
    assert!(lead.contains("real queries can be harder") && lead.contains("What auto ran"));
    assert!(folded.contains("guided walk stalls") && !lead.contains("guided missed a neighbour"));
    assert_eq!(cells(&page, "Over all tests", "auto")[0], row(&table, "all")[2]);
    assert_eq!(cells(&page, "Over all tests", "exact")[2..5], ["100.0%", "100.0%", "0.0%"]);
    assert_eq!(
        cells(&page, "The index", "mean degree"),
        [format!("{:.1}", server.describe().graph.unwrap().edges as f64 / 1e3)]
    );

    let alone = |flags: &str| on(index, &format!("eval --queries 40 --k 30 {flags}")).succeeds();
    let guided = alone("--strategy guided --max-hops 2");
    assert_eq!(cells(&page, "Over all tests", "guided")[0], row(&guided, "all")[2]);
    assert_eq!(cells(&page, "Regimes, by", "all")[4..], row(&guided, "  all")[2..]);
    assert_eq!(cells(&page, "each rule calls", "all")[0], row(&guided, "  all")[2]);
    let first_walks = ["guided --max-hops 2", "beam"].map(|walk| alone(&format!("--jump-budget 0 --strategy {walk}")));
    assert_eq!(
        cells(&page, "two walks", "recall after walk 1"),
        first_walks.each_ref().map(|table| row(table, "all")[2])
    );
    assert_eq!(cells(&page, "each target costs", "0.8")[0], row(&alone("--target-recall 0.8"), "all")[2]);

    let mut remote = searcher();
    remote.args("eval --queries 40 --k 30 --max-hops 2 --server".split(' ')).arg(&server.address);
    let sections = |page: &str| page[page.find("id=\"worst\"").unwrap()..page.find("<footer>").unwrap()].to_owned();
    assert_eq!(sections(&report(index, &mut remote).1), sections(&page));
    assert!(remote.args(["--duration", "1s"]).fails().contains("cannot be used with"));
}

#[test]
fn a_miss_is_the_verdict_and_its_remedy_works() {
    let index = shop::index(&shop::items(1000), "cosine");
    let tests = index.write_lines("tests.jsonl", &vec![json!({"like_id": "p1", "where": "stock > 100"}); 2]);
    let eval = |flags: &str| {
        let mut command = on(&index, &format!("eval --k 30 {flags}"));
        command.arg("--tests").arg(&tests);
        command
    };
    let page = report(&index, &mut eval("--strategy guided --max-hops 1 --jump-budget 0")).1;
    assert!(page.contains("✗ guided misses recall 0.95") && page.contains("The one walk used all its hops"), "{page}");
    assert!(page.contains("Every test has <code>stock &gt; 100</code>"));
    let remedy = page.split_once("</code> finds\u{a0}all\u{a0}30").unwrap().0.rsplit_once("<code>").unwrap().1;
    let flags =
        if remedy.contains("auto") { remedy.to_owned() } else { format!("--strategy guided --jump-budget 0 {remedy}") };
    assert_eq!(row(&eval(&flags).succeeds(), "all")[2], "1.000", "{remedy}");

    index.write_lines("tests.jsonl", &vec![json!({"like_id": "p1", "closest_ids": vec!["nobody"; 30]}); 2]);
    let page = report(&index, &mut eval("--strategy auto")).1;
    assert!(page.contains("Even exact disagrees") && page.contains("Not even an exact search"));

    let lone = Index::of_points(&[json!({"vector": [1, 0]})], &[]);
    let page = report(&lone, &mut on(&lone, "eval")).1;
    assert!(page.contains("There was nothing to find") && !page.contains("NaN"));
}

#[test]
fn stored_text_stays_text_on_the_page_and_in_the_plot() {
    let index = hostile_index();
    let page = report(&index, &mut on(&index, "eval --queries 20 --k 40 --max-hops 1 --jump-budget 0")).1;
    let filter = format!("`{HOSTILE}` != '{}1'", HOSTILE.replace('\'', "''"));
    let mut query = on(&index, "query --strategy guided");
    query
        .args(["--like", &format!("{HOSTILE}0"), "--where", &filter, "--plot"])
        .arg(index.beside("plot.svg"))
        .succeeds();
    for text in [page, fs::read_to_string(index.beside("plot.svg")).unwrap()] {
        assert!(text.contains(r"&lt;img src=x onerror=&quot;alert(1)&quot;&gt;&amp;'\u{1b}\u{202e}\u{ffff}"));
        assert!(!text.contains("<img") && !text.contains(['\u{1b}', '\u{202e}', '\u{ffff}']));
    }
}

#[test]
fn a_plot_has_a_dot_for_each_hop_and_changes_no_output() {
    let index = shop::index(&shop::items(1000), "l2");
    let plot = index.beside("plot.svg");
    let flags = "query --like p1 --where stock>60 --k 300 --max-hops 12 --strategy guided --json --diagnostics";
    let walks = |command: &mut Command| command.succeeds().parse::<Value>().unwrap()["walks"].take();
    for level in ["none", "walks"] {
        let flags = format!("{flags} {level}");
        assert_eq!(walks(on(&index, &flags).arg("--plot").arg(&plot)), walks(&mut on(&index, &flags)));
    }
    let (svg, walks) = (fs::read_to_string(&plot).unwrap(), walks(&mut on(&index, &format!("{flags} hops"))));
    let (panels, walks) = (Vec::from_iter(svg.split("class=\"walk\"").skip(1)), walks.as_array().unwrap());
    assert!(walks.len() > 1 && panels.len() == walks.len());
    for (panel, walk) in panels.into_iter().zip(walks) {
        let dots =
            panel.split("class=\"dots\" d=\"").skip(1).map(|path| path.split_once('"').unwrap().0.matches('M').count());
        assert_eq!(Value::from_iter(dots), json!([walk["fiber_hops"], walk["beam_hops"]]));
        let regime = walk["stall"]["regime"].as_str().unwrap().split_once('_').unwrap().1;
        assert!(panel.contains(&format!(">{regime}</text>")), "{regime}");
    }

    for strategy in ["auto", "exact"] {
        on(&index, &format!("query --like p1 --where stock>100 --strategy {strategy}"))
            .arg("--plot")
            .arg(&plot)
            .succeeds();
        let svg = fs::read_to_string(&plot).unwrap();
        assert!(svg.contains("A search towards") && svg.contains(">final scores</text>"), "{svg}");
    }

    fs::write(&plot, "kept").unwrap();
    let said = on(&index, "query --like p1 --strategy guided --where stock>9999").arg("--plot").arg(&plot).fails();
    assert!(said.contains("Widen --where") && fs::read_to_string(&plot).unwrap() == "kept", "{said}");
}

#[test]
fn a_bad_output_path_fails_before_the_index_is_read() {
    let index = Index::unbuilt();
    let (lost, folder, fine) = (index.beside("no/such.html"), index.beside(""), index.beside("out"));
    for (command, flag) in
        [("eval", "--report"), ("eval", "--results"), ("eval", "--save-tests"), ("query --like 1", "--plot")]
    {
        for path in [&lost, &folder] {
            let said = on(&index, command).arg(flag).arg(path).fails();
            assert!(said.contains(&format!("cannot write {flag} to {path:?}")), "{said}");
        }
        assert!(!on(&index, command).arg(flag).arg(&fine).fails().contains("cannot write") && !fine.exists());
    }
    let said = on(&index, "eval").arg("--report").arg(&fine).arg("--results").arg(index.beside("./out")).fails();
    assert!(said.contains("--results and --report both name"), "{said}");
}
