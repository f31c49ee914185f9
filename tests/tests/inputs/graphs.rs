//! `build --graph`: a ready neighbour matrix.

use std::fs;
use std::process::Command;

use fiber_proto::v1::{Diagnostics, FilteredSearchRequest, Query, Strategy, WalkOptions};
use fiber_tests::{Index, Run, indexer};

use crate::indexed::{npy, npy_of};

const POINTS: i64 = 50;

fn build(index: &Index, graph: &[u8]) -> Command {
    build_on_a_line(index, POINTS, graph)
}

fn build_on_a_line(index: &Index, points: i64, graph: &[u8]) -> Command {
    let vectors: Vec<[f32; 2]> = (0..points).map(|row| [row as f32, 0.0]).collect();
    fs::write(index.beside("points.npy"), npy_of(&vectors)).unwrap();
    fs::write(index.beside("graph.npy"), graph).unwrap();
    let mut command = index.build();
    command.arg(index.beside("points.npy")).args(["--metric", "l2", "--graph"]).arg(index.beside("graph.npy"));
    command
}

/// Each row names the one before it, twice, and itself.
fn chain() -> Vec<[i64; 4]> {
    (0..POINTS).map(|row| [-1, row - 1, row, row - 1]).collect()
}

fn matrix(rows: &[[i64; 4]]) -> Vec<u8> {
    let data: Vec<u8> = rows.iter().flatten().flat_map(|entry| entry.to_le_bytes()).collect();
    npy(1, "<i8", false, &format!("({}, 4)", rows.len()), &data)
}

#[test]
fn a_walk_follows_the_given_edges_in_any_layout() {
    let by_column =
        (0..4).flat_map(|column| chain().into_iter().flat_map(move |row| (row[column] as i32).to_be_bytes()));
    for graph in [matrix(&chain()), npy(1, ">i4", true, "(50, 4)", &by_column.collect::<Vec<u8>>())] {
        let index = Index::unbuilt();
        build(&index, &graph).succeeds();
        assert!(indexer().arg("inspect").arg(index.location()).succeeds().contains("max degree   1\n"));
        let walk = Some(WalkOptions { jump_budget: Some(0), ..Default::default() });
        let query = Query { vector: vec![-5.0, 0.0], strategy: Strategy::Beam.into(), walk, ..Default::default() };
        let filter = fiber_proto::v1::filter::Kind::Ids(fiber_proto::v1::Ids { ids: vec!["30".into()] });
        let query = Some(Query { filter: Some(fiber_proto::v1::Filter { kind: Some(filter) }), ..query });
        let request = FilteredSearchRequest { query, diagnostics: Diagnostics::Hops.into(), ..Default::default() };
        let found = index.serve().filtered_search(request).unwrap();
        let path: Vec<i64> = found.walks[0].hops.iter().map(|hop| hop.id.parse().unwrap()).collect();
        assert_eq!(path, Vec::from_iter((0..=30).rev()));
    }
}

#[test]
fn points_without_edges_are_still_found() {
    // So many that the planner does not simply score them all.
    const MANY: i64 = 1500;
    let no_edges = vec![[-1; 4]; MANY as usize];
    let in_pairs = (0..MANY).map(|row| [if row % 4 < 2 { row ^ 1 } else { -1 }, -1, -1, -1]).collect();
    for graph in [no_edges, in_pairs] {
        let index = Index::unbuilt();
        build_on_a_line(&index, MANY, &matrix(&graph)).succeeds();
        let server = index.serve();
        let search = |strategy: Strategy| {
            let query =
                Query { vector: vec![700.2, 0.0], k: Some(100), strategy: strategy.into(), ..Default::default() };
            server.search(query).unwrap()
        };
        let exact = search(Strategy::Exact);
        for strategy in [Strategy::Unspecified, Strategy::Walk] {
            let found = search(strategy);
            let shared = found.ids().iter().filter(|id| exact.ids().contains(id)).count();
            assert!(found.ids().len() == 100 && shared >= 90, "{strategy:?}: {:?}", found.ids());
        }
        // The paper's walks hold little more than the ten seeds of each of their four starts.
        for strategy in [Strategy::Beam, Strategy::Guided] {
            assert!((40..=80).contains(&search(strategy).ids().len()), "{strategy:?}");
        }
    }
}

#[test]
fn a_matrix_that_does_not_fit_the_input_is_refused() {
    let changed = |value| {
        let mut rows = chain();
        rows[7][2] = value;
        matrix(&rows)
    };
    let whole = matrix(&chain());
    for (graph, said) in [
        (changed(POINTS), "entry [7, 2] is 50; give a row of the input from 0 to 49"),
        (changed(-2), "entry [7, 2] is -2"),
        (changed(1 << 32), "entry [7, 2] is 4294967296"),
        (matrix(&chain()[1..]), "it has 49 rows and the input has 50 points"),
        (npy_of(&[[0.0; 2]; 50]), "it holds no signed integers"),
        (whole[..whole.len() - 1].to_vec(), "cut short"),
        (npy(1, "<i8", false, "(50,)", &[0; 400]), "its shape is [50]; numpy.save a matrix of int32"),
        (b"0,1,2".to_vec(), "it is no .npy file"),
    ] {
        let message = build(&Index::unbuilt(), &graph).fails();
        assert!(message.contains("graph.npy") && message.contains(said), "{message}");
    }
    assert!(build(&Index::unbuilt(), &whole).arg("--skip-invalid").fails().contains("cannot be used with"));
}
