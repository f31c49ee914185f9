//! `build --graph`: a ready neighbour matrix.

use std::fs;
use std::process::Command;

use fiber_proto::v1::{Diagnostics, FilteredSearchRequest, Query, Strategy, WalkOptions};
use fiber_tests::{Index, Run, indexer};

use crate::indexed::{npy, npy_of};

const POINTS: i64 = 50;

/// Points on a line.
fn build(index: &Index, graph: &[u8]) -> Command {
    let vectors: Vec<[f32; 2]> = (0..POINTS).map(|row| [row as f32, 0.0]).collect();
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
        (b"0,1,2".to_vec(), "it is no .npy file"),
    ] {
        let message = build(&Index::unbuilt(), &graph).fails();
        assert!(message.contains("graph.npy") && message.contains(said), "{message}");
    }
    assert!(build(&Index::unbuilt(), &whole).arg("--skip-invalid").fails().contains("cannot be used with"));
}
