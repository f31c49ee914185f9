//! Stores that differ from Amazon's, and file systems that differ from a local one.

use std::fs;
use std::process::Command;

use fiber_tests::{Quirk, Run};

use crate::place::{Place, assert_says, files_in, points};

#[test]
fn a_store_may_refuse_a_quoted_etag() {
    let place = Place::bucket();
    place.s3().take_on(Quirk::RefusesQuotedEtags);
    place.build("v1", 20).succeeds();
    place.upsert(&points(21)).succeeds();
    place.build("v2", 22).arg("--check").succeeds();
    place.assert_serves("v2", 22);
}

#[test]
fn a_store_without_conditional_writes_is_named_as_the_cause() {
    let place = Place::bucket();
    place.s3().take_on(Quirk::RefusesEveryEtag);
    place.build("v1", 20).succeeds();
    for mut command in [place.upsert(&points(21)), place.build("v2", 22)] {
        assert_says(&command.arg("--check").fails(), &["CURRENT", "supports If-Match"]);
    }
    place.build("v3", 23).succeeds();
    place.assert_serves("v3", 23);
}

#[test]
fn a_store_may_lack_the_bulk_delete() {
    let place = Place::bucket();
    place.s3().take_on(Quirk::LacksBulkDelete);
    ["v1", "v2"].into_iter().for_each(|version| drop(place.build(version, 20).succeeds()));
    place.command("prune --keep 1").succeeds();
    assert_eq!((place.versions(), files_in(&place.file("holds"))), (vec!["v2 (current)".into()], Vec::new()));
}

/// Makes `rename` fail as on SMB, if the process has the file open, or one in the folder. It leaves a mark when it is called.
const STRICT_RENAME: &str = r#"
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int rename(const char *from, const char *to) {
    char link[32], open_file[4096];
    close(creat(getenv("MARK"), 0600));
    for (int descriptor = 3; descriptor < 256; descriptor++) {
        snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
        ssize_t len = readlink(link, open_file, sizeof open_file);
        if (len >= (ssize_t)strlen(from) && memcmp(open_file, from, strlen(from)) == 0) return errno = EACCES, -1;
    }
    return renameat(AT_FDCWD, from, AT_FDCWD, to);
}
"#;

#[test]
#[cfg(target_os = "linux")]
fn nothing_is_renamed_while_it_is_open() {
    let place = Place::directory();
    let [source, library, mark] = ["strict.c", "strict.so", "mark"].map(|name| place.scratch.beside(name));
    fs::write(&source, STRICT_RENAME).unwrap();
    Command::new("cc").args(["-shared", "-fPIC", "-o"]).args([&library, &source]).succeeds();
    for mut command in [place.build("v1", 20), place.upsert(&points(21))] {
        command.env("LD_PRELOAD", &library).env("MARK", &mark).succeeds();
        fs::remove_file(&mark).unwrap();
    }
    assert_says(&place.command("verify").succeeds(), &["21 points"]);
}
