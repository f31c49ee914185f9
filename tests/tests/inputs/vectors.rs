//! Files of vectors alone.

use serde_json::json;

use crate::indexed::{Folder, npy, npy_of};

#[test]
fn every_layout_and_number_type_gives_the_same_vectors() {
    let floats = |values: &[f32]| values.iter().flat_map(|x| x.to_le_bytes()).collect::<Vec<_>>();
    let count = |count: u32| count.to_le_bytes().to_vec();
    let signed = json!([[1.0, -2.0, 3.0], [4.0, 5.0, -128.0]]);
    let unsigned = json!([[1.0, 254.0, 3.0], [4.0, 5.0, 128.0]]);
    let bytes = [1, 254, 3, 4, 5, 128];
    let by_column: Vec<u8> = [1f64, 4.0, -2.0, 5.0, 3.0, -128.0].iter().flat_map(|x| x.to_be_bytes()).collect();
    let (first, second) = (floats(&[1.0, -2.0, 3.0]), floats(&[4.0, 5.0, -128.0]));
    let fvecs = [count(3), first.clone(), count(3), second.clone()].concat();
    for (name, content, vectors) in [
        ("in.npy", npy(2, "|i1", false, "(2, 3)", &bytes), &signed),
        ("in.npy", npy(3, "|u1", false, "(2, 1, 3)", &bytes), &unsigned),
        ("in.fvecs", npy(1, ">f8", true, "(2L, 3L)", &by_column), &signed),
        ("in.bvecs", [&count(3), &bytes[..3], &count(3), &bytes[3..]].concat(), &unsigned),
        ("in.u8bin", [&count(2), &count(3), &bytes[..]].concat(), &unsigned),
        ("in.i8bin", [&count(2), &count(3), &bytes[..]].concat(), &signed),
        ("in.fbin", fvecs, &signed),
        ("in.dat", [count(2), count(3), first, second].concat(), &signed),
    ] {
        let read = Folder::with(name, content).index(name);
        assert_eq!(&json!([read.points["0"]["vector"], read.points["1"]["vector"]]), vectors, "{name}");
    }
}

#[test]
fn blocks_of_a_large_file_keep_their_rows() {
    let (rows, dimensions) = (1100, 250);
    let by_column = (0..dimensions).flat_map(|column| (0..rows).map(move |row| (row * dimensions + column) as f32));
    let content = npy(1, "<f4", true, "(1100, 250)", &by_column.flat_map(f32::to_le_bytes).collect::<Vec<_>>());
    let read = Folder::with("in.npy", content).index("in.npy");
    for row in [0, 1047, 1048, 1099] {
        let vector: Vec<f32> = (row * dimensions..(row + 1) * dimensions).map(|x| x as f32).collect();
        assert_eq!(read.points[&row.to_string()]["vector"], json!(vector));
    }
}

#[test]
fn parts_follow_their_numbers() {
    let folder = Folder::with("parts/emb_10.npy", npy_of(&[[1.0, 10.0]]))
        .and("parts/emb_2.npy", npy_of(&[[1.0, 2.0]]))
        .and("meta/10.csv", "n\n10\n")
        .and("meta/2.csv", "n\n2\n");
    assert_eq!(folder.index("parts --metadata meta").points["0"], json!({"n": 2, "vector": [1.0, 2.0]}));
}

#[test]
fn what_holds_no_vectors_is_refused() {
    let ragged = [2u32, 1, 1, 2, 1, 1, 1, 1, 1].iter().flat_map(|word| word.to_le_bytes()).collect();
    for (name, content, words) in [
        ("in.npy", npy(1, "<f4", false, "(2,)", &[0; 8]), &["[2]", "reshape"][..]),
        ("in.npy", npy(1, "<c8", false, "(1, 1)", &[0; 8]), &["c8", "astype"]),
        ("in.npy", [npy_of(&[[1.0, 0.0]]), npy_of(&[[0.0, 1.0]])].concat(), &["something else follows"]),
        ("in.npy", npy(1, "<f8", false, "(1, 1)", &1e300f64.to_le_bytes()), &["row 1", "finite"]),
        ("in.npy", b"\x80\x04\x95\x05\0\0\0".to_vec(), &["pickle"]),
        ("in.npz", b"PK\x03\x04\x14\0".to_vec(), &["zip"]),
        ("in.fvecs", ragged, &["row 3", "1 dimensions"]),
        ("in.dat", vec![1, 0, 0, 0, 2, 0, 0, 0, 7, 200], &[".u8bin or .i8bin"]),
    ] {
        Folder::with(name, content).refuses(name, words);
    }
    Folder::with("in.npy", npy_of(&[[1.0, 0.0]])).refuses("absent.npy", &["absent.npy", "cannot be read"]);
}

#[test]
fn queries_come_in_any_format_with_the_points_dimensions() {
    let folder = Folder::with("in.npy", npy_of(&[[1.0, 0.0], [0.0, 1.0]]))
        .and("tests.jsonl", "{\"query\": [1, 0.5], \"closest_ids\": [0, 1], \"closest_scores\": [0.9, 0.4]}\n")
        .and("wide.jsonl", "[1, 0, 0]\n[0, 1, 0]\n");
    for queries in ["in.npy", "tests.jsonl"] {
        assert_eq!(folder.index(&format!("in.npy --queries {queries}")).ids(), ["0", "1"]);
    }
    folder.refuses("in.npy --queries wide.jsonl", &["wide.jsonl", "3 dimensions", "have 2"]);
}
