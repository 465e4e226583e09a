#!/bin/sh
# Makes ext4.img.gz with e2fsprogs, so that the sample is not fsdive's own work.
set -eu
samples=$(realpath "$(dirname "$0")")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
now=1700000000
export E2FSPROGS_FAKE_TIME=$now E2FSCK_TIME=$now

cat > readme <<'END'
This is a small ext4 disk. Nothing that you do here is kept. Some things to try:

  inode big/whole.txt               one extent for 300 blocks
  blocks big/scattered.txt          an extent tree with a level below the inode
  blocks big/reserved.bin           an extent that is allocated, but unwritten
  explain words/word-137            a lookup in a hashed directory
  stat hello.txt                    an extended attribute
  blocks <8>                        the journal, which has two old transactions
  lesson ext4                       a guided tour
END
echo 'Hello, world!' > hello
echo 'Only this first block has been written.' > reserved
echo 'This name came to the disk by way of the journal.' > draft
: > empty
# Each 32-byte line starts with its own offset, so any block shows where it belongs.
awk 'BEGIN { for (i = 0; i < 307200; i += 32) printf "%07d is this line'"'"'s offset..\n", i }' > whole
for block in 0 10 20 30 40 50; do
    dd if=whole of=scattered bs=1024 skip=$block seek=$block count=2 conv=notrunc status=none
done
chmod 644 ./*

uuid=0f5d17e4-5a3b-4c1e-9d2f-6b7a8c9d0e1f
features=has_journal,ext_attr,resize_inode,dir_index,filetype,extent,64bit,flex_bg
features=$features,sparse_super,large_file,huge_file,dir_nlink,extra_isize,metadata_csum
mke2fs -q -t ext4 -O none,$features -b 1024 -I 256 -N 512 -L sample -U $uuid -E hash_seed=$uuid \
    fs 4096 > /dev/null
debugfs -w fs > /dev/null 2>&1 <<END
write readme readme.txt
write hello hello.txt
ea_set hello.txt user.greeting friendly
mkdir big
mkdir words
mkdir old
cd /big
write whole whole.txt
write scattered scattered.txt
write reserved reserved.bin
fallocate reserved.bin 1 63
set_inode_field reserved.bin size 65536
cd /words
$(seq -f 'write empty word-%03g' 200)
cd /
write draft draft.txt
END
# debugfs makes no index, but e2fsck does. Its status is 1 when it has changed something.
e2fsck -fyD fs > /dev/null 2>&1 || [ $? = 1 ]

# Runs debugfs commands on `next`, a copy of the disk, and then logs the blocks that they changed
# as one transaction in the disk's own journal. Any second argument lists blocks to revoke.
cp fs next
transaction() {
    cp next before
    echo "$1" | debugfs -w next > /dev/null 2>&1
    # Like Linux, we leave the superblock's totals for later.
    changed=$(cmp -l before next | awk '{ print int(($1 - 1) / 1024) }' | uniq | grep -vx 1)
    for block in $changed; do dd if=next bs=1024 skip=$block count=1 status=none; done > copies
    debugfs -w fs > /dev/null 2>&1 <<END
journal_open
journal_write -b $(echo $changed | tr ' ' ,) ${2:+-r $2} copies
journal_close
END
}
transaction 'ln draft.txt final.txt
unlink draft.txt'
transaction 'rmdir old' "$(debugfs -R 'bmap old 0' fs 2> /dev/null)"

# debugfs stamps a commit block from the real clock, and in the wrong half of the field.
for position in $(debugfs -R logdump fs 2> /dev/null | awk '/commit block/ { print $NF }'); do
    block=$(debugfs -R "bmap <8> $position" fs 2> /dev/null)
    printf '\0\0\0\0\145\123\361\0\0\0\0\0' |
        dd of=fs bs=1 seek=$((block * 1024 + 48)) conv=notrunc status=none
done

# Replaying makes the changes, and leaves the transactions lying in a journal that counts as empty.
e2fsck -fy fs > /dev/null 2>&1 || [ $? = 1 ]
e2fsck -fn fs > /dev/null 2>&1
gzip -9n < fs > "$samples/ext4.img.gz"
