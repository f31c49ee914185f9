//! What `update` and `compact` say, refuse, write and leave behind.

use std::fs;

use fiber_proto::v1::{CountRequest, Diagnostics, FilteredSearchRequest, Query, Strategy};
use fiber_tests::{Run, Server};
use serde_json::json;

use crate::place::{Place, all_said, assert_says, files_in, points, wait_for_version};

fn count(server: &Server, filter: &str) -> u64 {
    server.count(CountRequest { r#where: filter.into(), ..Default::default() }).unwrap().count
}

fn write(place: &Place, name: &str, text: &str) -> String {
    fs::write(place.scratch.beside(name), text).unwrap();
    place.scratch.beside(name).display().to_string()
}

#[test]
fn a_dry_run_counts_and_writes_nothing() {
    let place = Place::directory();
    place.build("v1", 70).succeeds();
    let before = files_in(&place.file(""));
    let ids = write(&place, "ids.txt", "\u{feff}p1\r\np2\r\n\r\np2\r\nno\u{1b}[2J\r\n p3");
    let said =
        all_said(place.upsert(&points(75)[68..]).args(["--delete", &ids, "--delete-where", "size = 6", "--dry-run"]));
    assert_says(&said, &["6 added, 1 replaced, 13 deleted; 1 unknown ids", "ids to delete", "nothing was published"]);
    assert!(!said.contains('\u{1b}') && files_in(&place.file("")) == before);
    assert_says(&place.command("update").args(["--delete-where", "size = 99"]).succeeds(), &["nothing changes"]);
    assert_says(&place.command("compact").succeeds(), &["v1 is compact already"]);
    assert_eq!(place.versions(), ["v1 (current)"]);
}

#[test]
fn a_change_that_does_not_suit_the_index_is_refused() {
    let place = Place::directory();
    assert_says(&place.upsert(&points(1)).fails(), &["holds no index"]);
    place.build("v1", 20).succeeds();
    let vector = json!([1, 2, 3, 4, 5, 6, 7, 8]);
    for (point, flags, words) in [
        (json!({"vector": vector}), &[][..], "an upsert needs ids"),
        (json!({"id": "a", "vector": [1, 2]}), &[], "has 2 dimensions and the index has 8"),
        (json!({"id": "a", "vector": vector, "size": "large"}), &[], "line 1"),
        (json!({"id": "a", "vector": vector, "size": "large"}), &["--type", "size=text"], "an update changes no type"),
        (
            json!({"id": "a", "vector": vector, "size": [1, 2]}),
            &["--type", "size=list"],
            "is integer list in the upsert",
        ),
        (json!({"id": "a", "vector": vector}), &["--delete-where", "sise = 1"], "the nearest is \"size\""),
        (json!({"id": "a", "vector": vector}), &["--delete-where", " "], "--delete-where is empty"),
        (json!({"id": "a", "vector": vector}), &["--delete", "no-such-file"], "no-such-file"),
    ] {
        assert_says(&place.upsert(&[point]).args(flags).fails(), &[words]);
    }
    assert_says(&place.command("update").fails(), &["--upsert", "--delete"]);
    assert_eq!(place.versions(), ["v1 (current)"]);
}

#[test]
fn an_upsert_is_read_with_the_flags_of_the_build() {
    let place = Place::directory();
    let export = |name, rows: &str| write(&place, name, &format!("id,sku,embedding,day,secret,zip\n{rows}"));
    let first = export("first.csv", "1,a,\"[1,0]\",01/02/2024,x,10115\n2,b,\"[0,1]\",03/02/2024,y,20095\n");
    let flags = ["--id", "sku", "--type", "day=timestamp:dmy;secret=skip;zip=text", "--metric", "l2"];
    place.build_from("v1", first).args(flags).succeeds();
    let second = export("second.csv", "7,a,\"[5,5]\",04/03/2024,z,80331\n");
    assert_says(&place.command("update").args(["--upsert", &second]).succeeds(), &["0 added, 1 replaced"]);
    let bare = write(&place, "bare.jsonl", r#"{"id": "c", "vector": [0, 0], "note": "new"}"#);
    place.command("update").args(["--upsert", &bare]).succeeds();

    let server = place.serve("");
    assert_eq!(count(&server, "day = '2024-03-04' AND zip = '80331'"), 1);
    assert_eq!([count(&server, "note = 'new'"), count(&server, "note IS NULL")], [1, 2]);
    assert!(server.describe().fields.iter().all(|field| field.name != "secret"));
}

#[test]
fn a_field_that_no_point_holds_may_take_another_type() {
    let place = Place::directory();
    let point = |id: &str, code| json!({"id": id, "vector": [1, 2], "code": code});
    place
        .build_from("v1", place.scratch.write_lines("in.jsonl", &[point("a", json!(5)), point("b", json!(null))]))
        .succeeds();
    place.command("update").args(["--delete-where", "code = 5"]).succeeds();
    place.upsert(&[point("c", json!(["x", "y"]))]).succeeds();
    for _ in 0..2 {
        let server = place.serve("");
        assert_eq!([count(&server, "code = 'y'"), count(&server, "code IS NULL")], [1, 1]);
        place.command("compact").succeeds();
    }
}

#[test]
fn an_index_may_be_emptied_and_filled_again() {
    for flags in [&[][..], &["--shards", "2"]] {
        let place = Place::directory();
        place.build("v1", 30).args(flags).succeeds();
        let server = place.serve("");
        let hits = |strategy: Strategy, vector| {
            let query = Query { vector, strategy: strategy.into(), ..Default::default() };
            let request = fiber_proto::v1::BatchSearchRequest { queries: vec![query], ..Default::default() };
            server.batch_search(request).map(|reply| reply.answers[0].hits.len())
        };
        assert_says(&place.command("update").args(["--delete-where", "size >= 0"]).succeeds(), &["30 deleted"]);
        wait_for_version(&server, &place.current());
        for strategy in [Strategy::Unspecified, Strategy::Exact, Strategy::Guided] {
            assert_eq!(hits(strategy, vec![1.0; 8]).unwrap(), 0);
        }
        assert!(hits(Strategy::Unspecified, vec![1.0]).unwrap_err().message().contains("dimensions"));
        assert_eq!((count(&server, ""), server.describe().points), (0, 0));
        for command in ["compact", "inspect", "verify", "prune --keep 1"] {
            place.command(command).succeeds();
        }
        assert_eq!(place.versions().len(), 1);
        place.upsert(&points(3)).succeeds();
        wait_for_version(&server, &place.current());
        assert_eq!(hits(Strategy::Unspecified, vec![1.0; 8]).unwrap(), 3);
    }
}

#[test]
fn an_update_moves_few_bytes_and_a_searcher_loads_only_those() {
    let place = Place::bucket();
    crate::disk::build(&place, "v1", 3000, &[]);
    let server = place.serve("");
    let resident = server.metric("fiber_index_resident_bytes");
    // Any download of more than a few blocks would break the line.
    assert!(resident > 2e6);
    place.s3().stop_after(300_000);
    place.upsert(&crate::disk::points(5)).succeeds();
    wait_for_version(&server, &place.current());
    assert!(server.metric("fiber_index_resident_bytes") < 1.05 * resident);
    assert_eq!(server.metric("fiber_reload_failures_total"), 0.0);
}

#[test]
fn a_damaged_block_of_ids_stops_an_update() {
    let place = Place::directory();
    place.build("v1", 100).succeeds();
    let mut bytes = fs::read(place.archive("v1")).unwrap();
    let at = bytes.windows(3).position(|window| window == b"p77").unwrap();
    bytes[at] = b'q';
    fs::write(place.archive("v1"), bytes).unwrap();
    assert_says(&place.upsert(&points(78)[77..]).fails(), &["v1/index.fiber\" is damaged"]);
}

#[test]
fn deleted_data_leaves_the_files_with_compact_and_prune() {
    for place in Place::both() {
        place.build("v1", 200).succeeds();
        let mut secret = points(201).remove(200);
        secret["shelf"] = json!("confidential");
        place.upsert(&[secret, points(202).remove(201)]).succeeds();
        let said = place.command("update").args(["--delete-where", "shelf = 'confidential' OR size < 2"]).succeeds();
        assert_says(&said, &["compaction is due"]);
        assert_says(&place.command("inspect").succeeds(), &["segments     2", "deleted      59", "compaction is due"]);
        let is_stored = || {
            std::process::Command::new("grep")
                .args(["-rq", "confidential"])
                .arg(place.file(""))
                .status()
                .unwrap()
                .success()
        };
        assert_says(&place.command("prune --keep 1").succeeds(), &["kept version v1", "removed 1 of 3"]);
        assert!(is_stored());

        assert_says(&place.command("compact").succeeds(), &["143 points, without 59 deleted"]);
        assert!(!place.command("inspect").succeeds().contains("is due"));
        assert_says(&place.command("prune --keep 1").succeeds(), &["removed version v1", "removed segments/"]);
        assert!(
            !is_stored() && files_in(&place.file("segments")).len() == 1 && files_in(&place.file("holds")).is_empty()
        );
        assert_says(&place.command("verify").succeeds(), &["143 points"]);
    }
}

#[test]
fn prune_removes_nothing_while_a_kept_manifest_cannot_be_read() {
    let place = Place::directory();
    place.build("v1", 50).succeeds();
    place.command("update").args(["--delete-where", "size = 1"]).succeeds();
    let manifest = place.archive(&place.current());
    let mut bytes = fs::read(&manifest).unwrap();
    bytes[100] ^= 1;
    fs::write(manifest, bytes).unwrap();
    assert_says(&place.command("prune --keep 1").fails(), &["nothing is removed", "is damaged"]);
    assert!(place.archive("v1").exists());
}

#[test]
fn updates_do_not_push_out_a_build_that_waits_to_be_published() {
    let place = Place::directory();
    place.build("v1", 20).succeeds();
    place.build("staged", 30).arg("--no-publish").succeeds();
    (1..4).for_each(|count| drop(place.upsert(&points(count)).succeeds()));
    place.command("prune --keep 1").succeeds();
    assert_says(&place.command("publish --index-version staged").succeeds(), &["30 points"]);
}

#[test]
fn an_empty_upsert_does_not_hold_up_the_deletes() {
    let place = Place::directory();
    place.build("v1", 20).succeeds();
    for (at, (name, text)) in [("empty.jsonl", ""), ("empty.csv", "id,vector\n")].into_iter().enumerate() {
        let flags = ["--upsert", &write(&place, name, text), "--delete", &write(&place, "ids", &format!("p{at}"))];
        assert_says(&place.command("update").args(flags).succeeds(), &["0 added, 0 replaced, 1 deleted"]);
    }
}

#[test]
fn a_list_is_split_as_it_was_in_the_build() {
    let place = Place::directory();
    let export = |name, cell: &str| write(&place, name, &format!("id,vector,authors\n{name},\"[1,2]\",\"{cell}\"\n"));
    place.build_from("v1", export("a.csv", "Doe, J|Roe, R")).args(["--type", "authors=text:list"]).succeeds();
    place.command("update").args(["--upsert", &export("b.csv", "Doe, J")]).succeeds();
    assert_eq!(count(&place.serve(""), "authors = 'Doe, J'"), 2);
}

#[test]
fn previous_follows_what_was_published_and_not_what_was_built() {
    for place in Place::both() {
        place.build("v1", 20).succeeds();
        assert_says(&place.command("publish --previous").fails(), &["no version is noted"]);
        place.build("v2", 30).succeeds();
        place.build("trial", 35).arg("--no-publish").succeeds();
        place.build("v3", 40).succeeds();
        for (version, count) in [("v2", 30), ("v1", 20)] {
            assert_says(&place.command("publish --previous").succeeds(), &[&format!("published version {version}")]);
            place.assert_serves(version, count);
        }
    }
}

#[test]
fn a_walk_does_not_name_a_deleted_point() {
    let place = Place::directory();
    place.build("v1", 300).succeeds();
    place.command("update").args(["--delete-where", "size > 0"]).succeeds();
    let query = Query { vector: vec![1.0; 8], strategy: Strategy::Beam.into(), ..Default::default() };
    let request =
        FilteredSearchRequest { query: Some(query), diagnostics: Diagnostics::Hops.into(), ..Default::default() };
    let walks = place.serve("").filtered_search(request).unwrap().walks;
    let (unnamed, named): (Vec<_>, Vec<_>) =
        walks.iter().flat_map(|walk| &walk.hops).partition(|hop| hop.id.is_empty());
    assert!(!unnamed.is_empty() && named.iter().all(|hop| hop.id[1..].parse::<usize>().unwrap() % 7 == 0));
}
