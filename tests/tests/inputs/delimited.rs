//! CSV and TSV, as people and spreadsheets save them.

use serde_json::json;

use crate::indexed::{Folder, gzip, npy_of};

const CLEAN: &str = "id,city,price,vector\na,Köln,2.5,\"[1, 0.5]\"\nb,\"Rio, RJ\",1200.25,\"[0, 1]\"\n";

#[test]
fn every_dialect_gives_the_clean_index() {
    let clean = Folder::with("in.csv", CLEAN).index("in.csv");
    assert_eq!(clean.points["b"], json!({"city": "Rio, RJ", "price": 1200.25, "vector": [0.0, 1.0]}));
    let units = || CLEAN.encode_utf16();
    let texts = [
        format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', ",,\n"),
        CLEAN.replace("\nb", "\n\n,,,\nid,city,price,vector\nb"),
        format!("Stock list,,,\nExported:,today,at noon,\nby,the,shop,\n\n{}", CLEAN.trim_end()),
        ",ID,city,price,Embedding\n7,a,Köln,2.5,\"{1,0.5}\"\n3,b,\"Rio, RJ\",\"1,200.25\",\"array([0., 1.], dtype=float32)\"\n".into(),
        "sep=;\nid;city;price;vector\na;Köln;2,5;\"[1;0,5]\"\nb;Rio, RJ;1.200,25;[0, 1]\n".into(),
        "id\tcity\tprice\tvector\na\tKöln\t2.5\t[1, 0.5]\nb\tRio, RJ\t1200.25\t[np.float32(0.0), np.float32(1.0)]\n".into(),
        "id | city | price | vector\na | Köln | 2.5 | 1 0.5\nb | \"Rio, RJ\" | 1200.25 | 0 1\n".into(),
    ];
    let bytes = [
        CLEAN.chars().map(|c| c as u8).collect(),
        units().flat_map(u16::to_le_bytes).collect(),
        [0xfeff].into_iter().chain(units()).flat_map(u16::to_be_bytes).collect(),
        gzip(CLEAN.as_bytes()),
        zstd::encode_all(CLEAN.as_bytes(), 1).unwrap(),
    ];
    for content in texts.into_iter().map(String::into_bytes).chain(bytes) {
        let read = Folder::with("misnamed.json", &content).index("misnamed.json");
        assert_eq!(read, clean, "{}", String::from_utf8_lossy(&content));
    }
}

#[test]
fn a_code_page_is_named_when_guessed_and_can_be_set() {
    let folder = Folder::with("in.csv", b"city,vector\n\xcc\xee\xf1\xea\xe2\xe0,[1 0]\n");
    let guessed = folder.index_saying("in.csv", &["line 2", "windows-1251", "Москва", "--encoding"]);
    assert_eq!(guessed.field("city").1, json!(["Москва"]));
    assert_eq!(folder.index("in.csv --encoding latin1").field("city").1, json!(["Ìîñêâà"]));
}

#[test]
fn a_code_page_is_found_far_into_a_file() {
    let padding = format!("{},[1 0]\n", "x".repeat(500_000)).repeat(5);
    let content = [b"city,vector\n", padding.as_bytes(), b"K\xf6ln,[0 1]\n"].concat();
    assert_eq!(Folder::with("in.csv", content).index_saying("in.csv", &["line 7"]).points["5"]["city"], "Köln");
}

#[test]
fn a_stray_byte_does_not_turn_utf8_into_a_code_page() {
    let content = [CLEAN.as_bytes(), b"c,S\xe3o,1,[1 1]\n"].concat();
    Folder::with("in.csv", content).refuses("in.csv", &["in.csv, line 4", "c,S", "UTF-8", "--encoding"]);
}

#[test]
fn a_stray_quote_swallows_no_rows() {
    let swallowing = "vector,title\n[1 0],\"Open\n[0 1],plain\n[1 1],\"Other\n";
    Folder::with("in.csv", swallowing).refuses("in.csv --skip-invalid", &["line 2", "Open", "quote"]);
    Folder::with("in.csv", "vector,title\n[1 0],a\n[0 1],\"Open\n[1 1],b\n").refuses("in.csv", &["line 3", "quote"]);
    let unquoted =
        Folder::with("in.tsv", "title\tvector\n\"Heroes\" live\t[1 0]\n12\" single\t[0 1]\n").index("in.tsv");
    assert_eq!(unquoted.field("title").1, json!(["\"Heroes\" live", "12\" single"]));
}

#[test]
fn a_table_of_the_wrong_shape_is_refused() {
    for (content, words) in [
        ("id,vector\na,[1,0.5,2,3,4]\nb,[0,1,2,3,4]\n", &["line 2", "quotes"][..]),
        ("a,\"[1, 0]\"\nb,\"[0, 1]\"\n", &["line 1", "header"]),
        ("id,x,x,vector\na,1,2,[1 0]\n", &["columns 2 and 3", "\"x\""]),
        ("vector,a,b\n[1 0],1,2\n[0 1],1", &["line 3", "cut short"]),
        ("id,vector\n", &["no points"]),
    ] {
        Folder::with("in.csv", content).refuses("in.csv", words);
    }
}

#[test]
fn a_line_number_counts_the_breaks_inside_cells() {
    let content = "note,vector\r\n\"one\r\ntwo\",[1 0]\r\n\r\nthree,[0 x]\r\n";
    Folder::with("in.csv", content).refuses("in.csv", &["line 5", "\"x\""]);
}

#[test]
fn an_empty_row_is_a_point_only_if_it_has_a_vector() {
    let folder = Folder::with("meta.csv", "a;b\nx;1\n;\ny;2\n")
        .and("two.npy", npy_of(&[[1.0, 0.0], [0.0, 1.0]]))
        .and("three.npy", npy_of(&[[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]]));
    let two = folder.index("two.npy --metadata meta.csv");
    assert_eq!(two.points["1"], json!({"a": "y", "b": 2, "vector": [0.0, 1.0]}));
    assert_eq!(folder.index("three.npy --metadata meta.csv").field("a").1, json!(["x", null, "y"]));
}
