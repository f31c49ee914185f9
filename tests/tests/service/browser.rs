//! The report and the plot as Chromium lays them out.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

use fiber_tests::{Index, Run};
use serde_json::Value;

use crate::report::{HOSTILE, hostile_index, on};

/// What `browser.html` saw in each of its frames.
fn look(index: &Index, is_dark: bool) -> Vec<Value> {
    let page = index.beside("browser.html");
    fs::write(&page, include_str!("browser.html")).unwrap();
    let mut chromium = Command::new("chromium");
    chromium.args(["--headless", "--disable-gpu", "--no-first-run", "--allow-file-access-from-files", "--dump-dom"]);
    // It needs no network, and gets none.
    chromium.args([
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]);
    chromium.arg("--host-resolver-rules=MAP * ~NOTFOUND");
    // Chromium refuses to start its sandbox as root.
    chromium.args((fs::metadata(&page).unwrap().uid() == 0).then_some("--no-sandbox"));
    chromium.arg(format!("--blink-settings=preferredColorScheme={}", u8::from(!is_dark)));
    chromium.arg(format!("--user-data-dir={}", index.beside(&format!("profile-{is_dark}")).display()));
    let dom = chromium.arg(page).succeeds();
    let seen = dom.split_once("<pre id=\"seen\">").and_then(|(_, rest)| rest.split_once("</pre>")).expect(&dom).0;
    serde_json::from_str(seen).expect(&dom)
}

#[test]
#[ignore = "needs chromium; .ci/run runs it"]
fn the_report_and_the_plot_fit_a_desk_and_a_phone_in_light_and_dark() {
    let index = hostile_index();
    on(&index, "eval --queries 20 --k 40 --max-hops 1 --report").arg(index.beside("report.html")).succeeds();
    let mut query = on(&index, "query --strategy guided --k 500 --max-hops 9 --jump-budget 1 --where n<400 --plot");
    query.arg(index.beside("plot.svg")).args(["--like", &format!("{HOSTILE}0")]).succeeds();
    for is_dark in [false, true] {
        let frames = look(&index, is_dark);
        assert_eq!(Vec::from_iter(frames.iter().map(|seen| &seen["plots"])), [6, 6, 2, 2]);
        for seen in frames {
            let number = |key: &str| seen[key].as_f64().unwrap();
            let (darker, lighter) = if is_dark { ("paper", "ink") } else { ("ink", "paper") };
            assert!(number(lighter) - number(darker) > 0.5, "{seen}");
            assert!(seen["overflow"] == false && seen["clipped"][0].is_null() && number("smallest") >= 9.0, "{seen}");
            assert!(seen["strays"] == 0 && seen["fetched"] == 0 && seen["quoted"] == true, "{seen}");
            assert!(number("verdict") < 640.0, "the verdict is not on the first screen: {seen}");
        }
    }
}
