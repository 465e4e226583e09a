#!/usr/bin/env bash
# Makes the samples of the formats that fsdive only reads, each with that format's own tools.
# It needs root and FUSE, and for XFS the `linux.sh` in FSDIVE_JUDGES. No two runs give the same bytes.
set -euo pipefail
export PATH=$PATH:/sbin:/usr/sbin TZ=UTC
samples=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

mkdir -p tree/docs tree/many mnt
echo 'Hello, world!' > tree/hello.txt
seq -f 'This is line %g of the notes.' 200 > tree/docs/notes.txt
seq -f '%04095g' 80 > tree/big.txt
for number in $(seq 30); do : > "tree/many/file-number-$number"; done
ln -s docs/notes.txt tree/link
find tree -exec touch -h -d '2024-01-15 12:00' {} +
keep() { xz -9e -c "$1" > "$samples/$1.xz"; }

mksquashfs tree squashfs.img -quiet -no-progress -all-root
keep squashfs.img

xorriso -outdev iso9660.img -volid SAMPLE -joliet on -padding 0 -map tree / \
    -set_filter --zisofs /docs/notes.txt -- 2> /dev/null
keep iso9660.img

# Two files that grow by turns need chains in the FAT.
truncate -s 4M exfat.img
mkfs.exfat -L SAMPLE exfat.img > /dev/null
loop=$(losetup --find --show exfat.img)
mount.exfat-fuse "$loop" mnt > /dev/null
cp -rp tree/{hello.txt,docs,big.txt,many} mnt 2> /dev/null
for turn in 1 2 3; do for name in split other; do seq -f '%04095g' "$turn" >> "mnt/$name.txt"; done; done
echo 'This file was deleted.' > mnt/secret.txt
rm mnt/secret.txt
umount mnt
losetup -d "$loop"
keep exfat.img

truncate -s 2M ntfs.img
mkntfs -qFQ -c 4096 -L SAMPLE ntfs.img 2> /dev/null
ntfs-3g -o compression,streams_interface=windows ntfs.img mnt
cp -a tree/. mnt
echo 'This is a second stream.' > mnt/hello.txt:note
mkdir mnt/packed
setfattr -n system.ntfs_attrib_be -v 0x00000810 mnt/packed
cp -p tree/big.txt mnt/packed
umount mnt
# Its table of capitals counts upwards, and shrinks to nothing as differences.
xz --delta=dist=2 --lzma2=preset=9e -c ntfs.img > "$samples/ntfs.img.xz"

# mkfs.xfs makes so small a disk only for tests. Each block of `pieces` is an extent of its own.
truncate -s 16M xfs.img
TEST_DIR=1 TEST_DEV=1 QA_CHECK_FS=1 mkfs.xfs -q -L SAMPLE xfs.img
KJ_FILES=$PWD/tree "$FSDIVE_JUDGES/linux.sh" xfs.img '
    modprobe xfs; mount -t xfs /dev/vda /mnt; cp -a /files/. /mnt
    for block in $(seq 0 2 58); do echo "block $block" | dd of=/mnt/pieces bs=4096 seek=$block 2>&-; done'
keep xfs.img
