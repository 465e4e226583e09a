#!/bin/sh
# Makes the FAT sample. Usage:
#   make-fat.sh [path to fsdive]
. "$(dirname "$0")/start.sh"
for size in 2048 3072 4096; do numbered $size; done

# August 1995, when Windows brought long names.
SOURCE_DATE_EPOCH=809265600 "$fsdive" > /dev/null <<'END'
mkfs fat12 fat.img 100K --inodes 32 -o cluster-size=1024 -o label=SAMPLE
echo "This is a FAT12 disk, like a small floppy. Try:" > README.TXT
echo "  fat                      the chains of clusters" >> README.TXT
echo "  dirents /                short names, and the pieces of long ones" >> README.TXT
echo "  explain split.txt 3000   hops along a chain" >> README.TXT
echo "Hello, world!" > hello.txt
echo "This file has two names." > "A long file name.txt"
mkdir docs
open gap w; write 0 --from 2048; close 0
open docs/whole.txt w; write 0 --from 3072; close 0
rm gap
open split.txt w; write 0 --from 4096; close 0
echo "Deleting this file did not erase it." > "Secret plan.txt"
rm "Secret plan.txt"
END
mv fat.img "$samples"
