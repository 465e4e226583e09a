#!/bin/sh
# Makes the V6, ECS150FS and ifile samples. Usage:
#   make-others.sh [path to fsdive]
. "$(dirname "$0")/start.sh"
for size in 4096 8192 12288 20480; do numbered $size; done

# May 1975, when the Sixth Edition came out.
SOURCE_DATE_EPOCH=168177600 "$fsdive" > /dev/null <<'END'
mkfs v6 v6.img --blocks 400 --inodes 320
echo "This is a Sixth Edition Unix disk. Try:" > readme
echo "  inode usr/small; inode usr/large   the two kinds of block map" >> readme
echo "  explain usr/huge 1000000           a doubly indirect block" >> readme
echo "  super                              the free list" >> readme
echo "Hello, world!" > hello
echo "Deleting this file did not erase it." > secret
mkdir -p dev usr/ken
mknod dev/tty c 3 0; mknod dev/rk0 b 0 0
open usr/small w; write 0 --from 4096; close 0
open usr/large w; write 0 --from 20480; close 0
open usr/huge w; write 0 "the start\n"; lseek 0 1000000; write 0 "a million bytes in\n"; close 0
ln hello usr/ken/fourteen_chars
rm secret
END

"$fsdive" > /dev/null <<'END'
mkfs ecs150 ecs150.fs --blocks 32
echo "This is an ECS150FS disk. Try:" > readme.txt
echo "  fat                       every chain" >> readme.txt
echo "  explain split.txt 16384   the hops to one byte" >> readme.txt
echo "  info --classic            the reference tool's text" >> readme.txt
put 8192 gap
echo "Hello, world!" > hello.txt
put 12288 whole.txt
rm gap
put 20480 split.txt
touch empty
END

"$fsdive" > /dev/null <<'END'
mkfs ifile ifile.img
echo "This is an ifile disk, where a file's name is its inode number. Try:" > 100
echo "  inode 101; blocks 101; explain 101 5000; open 7 w" >> 100
open 101 w; write 0 --from 12288
END
gzip -9n ifile.img
mv v6.img ecs150.fs ifile.img.gz "$samples"
