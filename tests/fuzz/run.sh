#!/usr/bin/env bash
# Fuzzes with libFuzzer on stable Rust: run.sh SECONDS [TARGET…]. Each target gets that much
# processor time, and as many run at once as there are cores.
#
# Needs a C++ compiler, and the outside tools that .ci/run installs. Corpora, logs and findings go
# under target/runs. To replay a finding:
#
#     FSDIVE_FUZZ_TARGET=ext target/release/fuzz target/runs/ext/crash-…
set -euo pipefail
cd "$(dirname "$0")"
export seconds=$1 out=${CARGO_TARGET_DIR:-target}
shift

cp ../../Cargo.lock .
RUSTC_WRAPPER=$PWD/instrument.sh cargo build --quiet --release

fuzz() {
    local folder=$out/runs/$1
    mkdir -p "$folder/corpus"
    if [ "$1" = grammar ]; then
        # The manual's examples are the first inputs.
        awk -v to="$folder/corpus/" '/^```/ { n++; next } n % 2 { print > (to n) }' ../../HELP.md
    fi

    # libFuzzer counts time by the clock, so it is started again until it has had its share. That also
    # frees the layouts, which a program keeps until it ends.
    local TIMEFORMAT='%U %S' used=0
    : > "$folder/times"
    : > "$folder/log"
    while [ "$used" -lt "$seconds" ]; do
        { time FSDIVE_FUZZ_TARGET=$1 "$out/release/fuzz" "$folder/corpus" -max_len=256 \
            -max_total_time=$((seconds - used + seconds / 50)) -timeout=20 -rss_limit_mb=2048 \
            -runs=$([[ $1 =~ layout|declared|repair ]] && echo 20000 || echo -1) \
            -len_control=20 -entropic=0 -artifact_prefix="$folder/" >> "$folder/log" 2>&1; } 2>> "$folder/times" \
            || { echo "$1: FAILED, see $folder/log"; return 1; }
        used=$(awk '{ sum += $1 + $2 } END { print int(sum) }' "$folder/times")
    done
    awk -v name="$1" -v used="$used" '/^Done/ { runs += $2 } /DONE/ { edges = $4 }
        END { printf "%s: %d runs in %d s, %d a second, %d edges\n", name, runs, used, runs / used, edges }' \
        "$folder/log"
}
export -f fuzz

all=$(grep -o 'image("[a-z0-9-]*"' rig/targets.rs | cut -d'"' -f2)
echo "${*:-$all}" | xargs -n1 -P"${JOBS:-$(nproc)}" bash -c 'fuzz "$0"'
