# Starts a script that makes a sample: in an empty folder, with $fsdive and $samples set.
set -eu
fsdive=$(realpath "${1:-$(command -v fsdive)}")
samples=$(realpath "$(dirname "$0")")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# Each 32-byte line starts with its own offset, so any block shows where it belongs.
numbered() { awk -v n="$1" 'BEGIN { for (i = 0; i < n; i += 32) printf "%07d is this line'"'"'s offset..\n", i }' > "$1"; }
