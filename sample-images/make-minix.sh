#!/bin/sh
# Makes the Minix sample. Usage:
#   make-minix.sh [path to fsdive]
. "$(dirname "$0")/start.sh"
for size in 7168 20480; do numbered $size; done

# December 1991, when Linux 0.11 came out.
SOURCE_DATE_EPOCH=692150400 "$fsdive" > /dev/null <<'END'
mkfs minix1 minix.img --blocks 100 --inodes 64 -o names=14
echo "This is a Minix disk, as Linux 0.11 used. Try:" > readme
echo "  super; map                  the two bitmaps and the inode table" >> readme
echo "  inode usr/large             direct and indirect zones" >> readme
echo "  explain usr/sparse 600000   a double indirect zone" >> readme
echo "Hello, world!" > hello
echo "Deleting this file did not erase it." > secret
mkdir -p dev usr/ast
mknod dev/tty c 5 0; mknod dev/hd1 b 3 1
open usr/seven w; write 0 --from 7168; close 0
open usr/large w; write 0 --from 20480; close 0
open usr/sparse w; write 0 "the start\n"; lseek 0 600000; write 0 "far in\n"; close 0
ln readme usr/ast/fourteen_chars
ln -s ../readme usr/link
rm secret
END
mv minix.img "$samples"
