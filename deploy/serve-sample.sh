# shellcheck shell=bash
# For scripts to source. `serve_sample PROGRAMS` indexes the sample in a temporary folder, starts a searcher on a
# free loopback port and sets `address`. The searcher and the folder go when the script exits.

serve_sample() {
    scratch=$(mktemp -d)
    searcher=
    trap 'if [ -n "$searcher" ]; then kill "$searcher" 2>/dev/null || true; fi; wait; rm -rf "$scratch"' EXIT
    "$1/fiber-indexer" build "$(dirname "${BASH_SOURCE[0]}")/sample/debian-programs.parquet" --out "$scratch/index"

    mkfifo "$scratch/ready"
    "$1/fiber-searcher" serve --index "$scratch/index" --listen 127.0.0.1:0 >"$scratch/ready" &
    searcher=$!
    # The line is "listening on HOST:PORT". A searcher that fails closes the pipe, and has said why.
    # shellcheck disable=SC2034
    read -r _ _ address <"$scratch/ready"
}
