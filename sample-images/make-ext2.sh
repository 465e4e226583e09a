#!/bin/sh
# Makes ext2.vdi with e2fsprogs, sfdisk and qemu-img, so that the sample is not fsdive's own work.
set -eu
cd "$(dirname "$0")"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export E2FSPROGS_FAKE_TIME=1700000000

cat > "$work/readme" <<'END'
This is a small ext2 disk, in a partition, inside a VirtualBox image.
Nothing that you do here is kept. Some things to try:

  tree                              what is here
  inode hello.txt                   the 128 bytes that describe a file
  dirents /                         a directory's entries; one was deleted
  blocks big/double.txt             a block map with indirect blocks
  explain big/double.txt 280000     why that byte is where it is
  trace mkdir new; changes          what one command does to the disk
  map big/double.txt                the whole disk on one screen
  lesson                            guided tours
END
echo 'Hello, world!' > "$work/hello"
echo 'A file is an inode. A name is only an entry in a directory.' > "$work/inodes"
echo 'You found the deepest file.' > "$work/deep"
echo 'Deleting this file did not erase it.' > "$work/secret"
# Each 32-byte line starts with its own offset, so any block shows where it belongs.
numbered() { awk -v n="$1" 'BEGIN { for (i = 0; i < n; i += 32) printf "%07d is this line'"'"'s offset..\n", i }'; }
numbered 4096 > "$work/direct"
numbered 20480 > "$work/single"
numbered 307200 > "$work/double"
for offset in 0 100 1000 70000; do
    echo "file block $offset" | dd of="$work/sparse" bs=1024 seek=$offset conv=notrunc status=none
done
chmod 644 "$work"/*

truncate -s 16M "$work/disk"
printf 'label: dos\nlabel-id: 0x0f5d17e0\nstart=2048, type=83\n' | sfdisk -q "$work/disk"
uuid=0f5d17e0-5a3b-4c1e-9d2f-6b7a8c9d0e1f
mke2fs -q -t ext2 -b 1024 -I 128 -N 1024 -L sample -U $uuid -E hash_seed=$uuid \
    -O ^resize_inode "$work/fs" 15360 > /dev/null 2>&1
debugfs -w "$work/fs" > /dev/null 2>&1 <<END
write $work/readme readme.txt
write $work/hello hello.txt
write $work/secret secret.txt
mkdir docs
mkdir big
mkdir links
mkdir dev
ea_set hello.txt user.greeting friendly
cd /docs
write $work/inodes inodes.txt
mkdir notes
cd notes
write $work/deep deep.txt
cd /big
write $work/direct direct.txt
write $work/single single.txt
write $work/double double.txt
write $work/sparse sparse.bin
cd /links
ln /hello.txt hard
set_inode_field /hello.txt links_count 2
symlink soft ../hello.txt
symlink long /docs/notes/../notes/../notes/../notes/../notes/../notes/deep.txt
cd /dev
mknod null c 1 3
set_inode_field null mode 020666
cd /
rm secret.txt
END
e2fsck -fn "$work/fs" > /dev/null
dd if="$work/fs" of="$work/disk" bs=1M seek=1 conv=notrunc status=none
qemu-img convert -O vdi "$work/disk" ext2.vdi
