#!/bin/sh
# Makes the two xv6 samples, which have the same files. Usage:
#   make-xv6.sh [path to fsdive]
. "$(dirname "$0")/start.sh"
# Each 32-byte line starts with its own offset, so any block shows where it belongs.
awk 'BEGIN { for (i = 0; i < 20480; i += 32) printf "%07d is this line'"'"'s offset..\n", i }' > numbered

cat > fill <<'END'
echo "This is an xv6 disk. Try:" > README
echo "  super; map                 where everything is" >> README
echo "  explain docs/large 15000   an indirect block" >> README
echo "  trace mkdir new; log       a transaction, if there is a log" >> README
mknod console c 1 0
mkdir docs
put numbered docs/large
ln README docs/fourteen_chars
echo "Hello, world!" > hello
END
{
    echo "mkfs xv6 xv6.img --blocks 100 --inodes 60"
    cat fill
    echo "mkfs xv6 xv6-no-log.img --blocks 100 --inodes 60 -o layout=no-log"
    cat fill
} | "$fsdive" > /dev/null
mv xv6.img xv6-no-log.img "$samples"
