#!/bin/sh
# Fuzzes with libFuzzer on stable Rust: run.sh SECONDS [TARGET…]. The targets run side by side.
# Needs a C++ compiler, and for all the seeds e2fsprogs, qemu-img, sfdisk, gzip, xz and zstd.
# Corpora, logs and findings go under target/runs. To replay a finding:
#   FSDIVE_FUZZ_TARGET=ext target/*/release/fuzz target/runs/ext/crash-…
set -eu
cd "$(dirname "$0")"
seconds=$1
shift
host=$(rustc -vV | sed -n 's/^host: //p')
coverage="-Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-level=3"
for option in inline-8bit-counters pc-table trace-compares; do
    coverage="$coverage -Cllvm-args=-sanitizer-coverage-$option"
done
RUSTFLAGS="$coverage" cargo build --quiet --release --target "$host"

for target in ${*:-grammar containers partitions journal ext v6 ecs150 ifile minix fat xv6}; do
    folder=target/runs/$target
    mkdir -p "$folder/corpus"
    if [ "$target" = grammar ]; then
        # The manual's examples are the first inputs.
        awk -v to="$folder/corpus/" '/^```/ { n++; next } n % 2 { print > (to n) }' ../../HELP.md
    fi
    FSDIVE_FUZZ_TARGET=$target "target/$host/release/fuzz" "$folder/corpus" -max_len=256 \
        -max_total_time="$seconds" -timeout=20 -rss_limit_mb=2048 -len_control=20 \
        -artifact_prefix="$folder/" > "$folder/log" 2>&1 &
done
wait
for target in ${*:-grammar containers partitions journal ext v6 ecs150 ifile minix fat xv6}; do
    echo "$target: $(grep -E '^Done|^SUMMARY' "target/runs/$target/log")"
done
