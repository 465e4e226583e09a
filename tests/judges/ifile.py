#!/usr/bin/env python3
"""Checks a raw ifile disk: ifile.py IMAGE

Prints a line for each error, and exits with 1 if there are any. It is written from the format's
description (see docs/formats/ifile.md) and shares nothing with fsdive, so each can judge the other.

    blocks 0-7   1,024 inodes of 32 bytes
    block 8      a bit for each block of the disk, least significant first
    the rest     head blocks, of 512 pointers each, and data

The other layout leaves blocks 9-2055 to the bitmap too. It can be told only by those blocks not
being in use, so a sound disk of that layout is a sound disk of this one, and the same rules do.
"""

import os
import struct
import sys

BLOCK_SIZE = 4096
BLOCKS = 16384
INODES = 1024
BITMAP_BLOCK = 8
FIRST_DATA_BLOCK = 9
POINTERS = 512
USED = 1

# uid, gid, permissions, flags, size, 8 reserved bytes, head block.
INODE = struct.Struct("<HHHHQ8xQ")
HEAD = struct.Struct(f"<{POINTERS}Q")


class Checker:
    def __init__(self, image):
        self.image = image
        self.errors = []
        # What each block in use is used as, such as "inode 7's head".
        self.uses = {}

    def read(self, block, count=1):
        self.image.seek(block * BLOCK_SIZE)
        return self.image.read(count * BLOCK_SIZE)

    def check(self):
        length = self.image.seek(0, os.SEEK_END)
        if length != BLOCKS * BLOCK_SIZE:
            self.errors.append(f"the disk has {length} bytes, not 64 MiB")
            return

        table = self.read(0, INODES * INODE.size // BLOCK_SIZE)
        for number, (_, _, _, flags, size, head) in enumerate(INODE.iter_unpack(table)):
            if flags & USED:
                self.check_file(number, size, head)
        self.check_bitmap()

    def claim(self, block, use):
        """Records a use of a block, and says whether the block may be used so."""
        if not FIRST_DATA_BLOCK <= block < BLOCKS:
            self.errors.append(f"{use} is block {block}, outside the data area")
            return False
        if block in self.uses:
            self.errors.append(f"{use} is block {block}, which is also {self.uses[block]}")
            return False
        self.uses[block] = use
        return True

    def check_file(self, number, size, head):
        if size > POINTERS * BLOCK_SIZE:
            self.errors.append(f"inode {number} has {size} bytes, more than 2 MiB")
        if not self.claim(head, f"inode {number}'s head"):
            return

        # Pointers 0 to size / 4096 must all be there, so even an empty file has one.
        for index, block in enumerate(HEAD.unpack(self.read(head))):
            use = f"inode {number}'s pointer {index}"
            if block != 0:
                self.claim(block, use)
            elif index <= size // BLOCK_SIZE:
                self.errors.append(f"{use} is missing")

    def check_bitmap(self):
        """Just the blocks that files hold are marked: not the inode table, nor the bitmap."""
        bitmap = self.read(BITMAP_BLOCK)
        for block in range(BLOCKS):
            is_marked = bitmap[block // 8] >> (block % 8) & 1
            if block in self.uses and not is_marked:
                self.errors.append(f"block {block} is {self.uses[block]}, but is marked free")
            elif block not in self.uses and is_marked:
                self.errors.append(f"block {block} is marked in use, but no file holds it")


def main():
    if len(sys.argv) != 2:
        sys.exit("usage: ifile.py IMAGE")
    with open(sys.argv[1], "rb") as image:
        checker = Checker(image)
        checker.check()
    for error in checker.errors:
        print(f"error: {error}")
    sys.exit(1 if checker.errors else 0)


if __name__ == "__main__":
    main()
