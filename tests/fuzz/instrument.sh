#!/bin/sh
# Stands between cargo and rustc, and adds libFuzzer's counters to fsdive alone. Counting in the
# other crates too would slow every run, and lead the fuzzer into code that is not ours.
if [ "${CARGO_CRATE_NAME:-}" = fsdive ]; then
    set -- "$@" -Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-level=3
    for option in inline-8bit-counters pc-table; do
        set -- "$@" "-Cllvm-args=-sanitizer-coverage-$option"
    done
fi
exec "$@"
