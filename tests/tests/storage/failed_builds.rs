//! Builds that are killed, overtaken or out of room.

#![cfg(unix)]

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use fiber_tests::{Run, after};

use crate::place::{Place, Running, assert_says, files_in, points};

fn drafts(place: &Place) -> Vec<PathBuf> {
    let all = place.file("versions").read_dir().unwrap().map(|entry| entry.unwrap().path());
    all.filter(|path| path.file_name().unwrap().to_string_lossy().starts_with(".draft-")).collect()
}

fn draft_bytes(place: &Place) -> Option<u64> {
    fs::metadata(drafts(place).first()?.join("content/index.fiber")).ok().map(|draft| draft.len())
}

/// A build that stands still with its draft locked. One that got further before the signal came is tried again.
fn paused_build(place: &Place, count: usize) -> (Running, String) {
    paused(place, |version| {
        let mut build = place.build(version, count);
        build.arg("--no-publish");
        build
    })
}

fn paused(place: &Place, command: impl Fn(&str) -> Command) -> (Running, String) {
    for attempt in 0..20 {
        let version = format!("paused-{attempt}");
        let mut build = Running::start(&mut command(&version));
        build.until(|| draft_bytes(place).is_some_and(|bytes| bytes > 0) || place.archive(&version).exists());
        if !place.archive(&version).exists() {
            build.signal("STOP");
            if draft_bytes(place).is_some() {
                return (build, version);
            }
        }
    }
    panic!("no build could be caught with its draft");
}

#[test]
fn a_build_killed_at_any_moment_leaves_a_whole_version_current() {
    let place = Place::directory();
    let moments: [&dyn Fn() -> bool; 5] = [
        &|| true,
        &|| !drafts(&place).is_empty(),
        &|| draft_bytes(&place).is_some_and(|bytes| bytes > 0),
        &|| draft_bytes(&place).is_some_and(|bytes| bytes > 100_000),
        &|| place.archive("new").exists(),
    ];
    for moment in moments {
        place.build("old", 20).succeeds();
        let mut build = Running::start(&mut place.build("new", 600));
        build.until(moment);
        drop(build);
        match &*fs::read_to_string(place.file("CURRENT")).unwrap() {
            "new\n" => place.assert_serves("new", 600),
            _ => place.assert_serves("old", 20),
        }
        place.command("prune").succeeds();
        assert_eq!(drafts(&place), [] as [PathBuf; 0]);
        if place.archive("new").exists() {
            place.command("publish --index-version new").succeeds();
            place.assert_serves("new", 600);
        }
        fs::remove_dir_all(place.location()).unwrap();
    }
}

#[test]
fn prune_removes_a_dead_draft_and_leaves_a_running_one() {
    let place = Place::directory();
    place.build("v1", 20).succeeds();
    let (running, version) = paused_build(&place, 600);
    let its_draft = drafts(&place);
    let killed = after("ulimit -c 0; ulimit -f 1", &place.build("v2", 30)).output().unwrap();
    assert_eq!((killed.status.code(), drafts(&place).len()), (None, 2));

    assert_says(&place.command("prune").succeeds(), &["removed versions/.draft-"]);
    assert_eq!(drafts(&place), its_draft);
    running.signal("CONT");
    assert_eq!(running.finish().0, Some(0));
    assert_says(&place.command(&format!("verify --index-version {version}")).succeeds(), &["600 points"]);
}

#[test]
fn of_two_builds_under_one_name_the_first_to_finish_stays() {
    let place = Place::directory();
    place.build("v1", 20).succeeds();
    let (slow, version) = paused_build(&place, 600);
    place.build(&version, 30).succeeds();
    slow.signal("CONT");
    assert_says(&slow.finish().1, &["exists already"]);
    place.assert_serves(&version, 30);
    assert_eq!(drafts(&place), [] as [PathBuf; 0]);
}

#[test]
fn a_refused_write_ends_the_build_and_leaves_nothing() {
    for place in Place::both() {
        place.build("v1", 100).succeeds();
        // The shell counts in blocks of 512 or 1,024 bytes.
        for blocks in [0, 1, fs::metadata(place.archive("v1")).unwrap().len() / 1024 - 1] {
            let said = after(&format!("trap '' XFSZ; ulimit -f {blocks}"), &place.build("v2", 100)).fails();
            assert_says(&said, &["File too large", "Make room"]);
            assert_eq!(place.file("versions").read_dir().unwrap().count(), 1);
        }
        place.assert_serves("v1", 100);
    }
}

#[test]
#[ignore = "mounts a small disk in a namespace of its own, which not every system allows"]
fn a_full_disk_ends_the_build_and_keeps_the_current_version() {
    let (place, measured) = (Place::directory(), Place::directory());
    measured.build("v1", 300).succeeds();
    let pages = fs::metadata(measured.archive("v1")).unwrap().len().div_ceil(4096);
    fs::create_dir(place.location()).unwrap();
    let build = place.build("v1", 300);
    let script = r#"set -e; pages=$1 disk=$2 indexer=$3 input=$4
        mount -t tmpfs -o nr_blocks=$pages tmpfs "$disk"
        "$indexer" build "$input" --out "$disk" --index-version v1 >/dev/null
        "$indexer" build "$input" --out "$disk" --index-version v2 2>&1 || echo "exit code $?"
        "$indexer" verify "$disk"; ls -A "$disk" "$disk/versions""#;
    // The first build leaves its archive and four small files.
    // The second finds no room for its start, its contents, its last page, and each of its small files.
    for room in [1, pages / 2, pages - 1, pages, pages + 1, pages + 2, pages + 3] {
        let mut shell = Command::new("unshare");
        shell.args(["--map-root-user", "--mount", "sh", "-c", script, "sh", &(pages + 4 + room).to_string()]);
        let said = shell.arg(place.location()).arg(build.get_program()).args(build.get_args().last()).succeeds();
        assert_says(&said, &["No space left on device", "Make room", "exit code 1", "version v1 is sound: 300 points"]);
        assert!(!said.contains("\n.draft-") && !said.contains("\n.pointer-"), "{said}");
        assert_eq!(said.contains("\nv2\n"), room >= pages, "{said}");
    }
}

#[test]
fn a_build_outlives_the_reader_of_its_logs() {
    let (place, (reader, writer)) = (Place::directory(), std::io::pipe().unwrap());
    drop(reader);
    place.build("v1", 20).env("RUST_LOG", "info").stderr(writer).succeeds();
    place.assert_serves("v1", 20);
}

/// The first process of a container ignores a signal that it does not handle, and so does one that is started so.
fn without_default_actions(command: &Command) -> Command {
    after("trap '' TERM INT", command)
}

#[test]
fn a_signal_stops_a_build_and_removes_its_draft() {
    for signal in ["TERM", "INT"] {
        let place = Place::directory();
        place.build("v1", 20).succeeds();
        let (build, _) = paused(&place, |version| without_default_actions(&place.build(version, 2000)));
        let current = place.current();
        build.signal(signal);
        build.signal("CONT");
        let (code, said) = build.finish();
        assert_says(&said, &[&format!("stopped by SIG{signal}, and nothing was published")]);
        assert_eq!((code, place.current(), drafts(&place)), (None, current, Vec::new()));
    }
}

#[test]
fn a_signal_stops_a_command_whose_standard_error_is_closed() {
    let (place, (reader, writer)) = (Place::bucket(), std::io::pipe().unwrap());
    drop(reader);
    place.s3().stall_after(10_000);
    let mut build = place.build("v1", 100).stderr(writer).spawn().unwrap();
    place.s3().wait_for_interruption();
    Command::new("sh").arg("-c").arg(format!("kill -TERM {}", build.id())).succeeds();
    let has_ended = (0..3000).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(10));
        build.try_wait().unwrap().is_some()
    });
    build.kill().and_then(|()| build.wait()).unwrap();
    assert!(has_ended && !place.file("CURRENT").exists());
}

#[test]
fn a_signal_aborts_an_upload_and_removes_the_copy_of_an_input() {
    let place = Place::bucket();
    place.s3().stall_after(10_000);
    let build = Running::start(&mut without_default_actions(&place.build("v1", 100)));
    place.s3().wait_for_interruption();
    assert_eq!(place.s3().open_uploads(), 1);
    build.signal("TERM");
    assert_says(&build.finish().1, &["nothing was published"]);
    assert!(place.s3().open_uploads() == 0 && !place.file("CURRENT").exists());

    let place = Place::bucket();
    let temporary = place.scratch.beside("temporary");
    fs::create_dir(&temporary).unwrap();
    fs::copy(place.scratch.write_lines("in.jsonl", &points(300)), place.s3().file("in.jsonl")).unwrap();
    place.s3().stall_after(10_000);
    let build = Running::start(place.build_from("v1", place.s3().url("in.jsonl")).env("TMPDIR", &temporary));
    place.s3().wait_for_interruption();
    build.signal("TERM");
    assert_eq!((build.finish().0, files_in(&temporary)), (None, Vec::new()));
}
