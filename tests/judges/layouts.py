#!/usr/bin/env python3
"""Lists and checks a disk of a teaching file system: layouts.py NAME IMAGE

Prints the SHA-256 and path of each regular file, then a line for each error, and exits with 1 if
there are any. It is written from the courses' formats and shares nothing with fsdive, so each can
judge the other.

Each layout is a function. It reads the superblock, tells Disk.walk how to load an inode and how to
list a directory, and then compares the free record with the blocks that the walk found in use.
"""

import hashlib
import struct
import sys
from collections import Counter, namedtuple
from functools import partial

FILE, DIRECTORY, SYMLINK = "file", "directory", "symbolic link"

# `kind` is None if the type is unknown, and `links` is None if there is no count to check.
Node = namedtuple("Node", "kind data links", defaults=[None])


class Damage(Exception):
    """An error that leaves the rest of a file, or of the disk, unreadable."""


def require(condition, message):
    if not condition:
        raise Damage(message)


def ceil(amount, unit):
    return -(-amount // unit)


def records(form, data):
    require(len(data) % struct.calcsize(form) == 0, "the size is not a whole number of entries")
    return struct.iter_unpack(form, data)


def ones(bitmap, count, flip=0):
    """Which of the first `count` bits are 1. A flip of 31 counts from the top of each word."""
    require(0 <= count <= len(bitmap) * 8, f"a bitmap is too short for {count} bits")
    return {k for k in range(count) if bitmap[(k ^ flip) // 8] >> ((k ^ flip) % 8) & 1}


class Disk:
    def __init__(self, image):
        self.image = image
        self.errors = []
        self.files = {}  # The hash of each path.
        self.uses = {}  # The path that holds each block in use.
        self.path = "/"  # The file being read.

    def shape(self, block_size, first, end, base=0, pointer="<I", holes=False):
        """Block 0 is at byte `base`, and the data area is the blocks from `first` up to `end`."""
        require(0 <= first <= end, f"the data area runs from block {first} to {end}")
        require(base + end * block_size <= len(self.image), f"the image has no block {end - 1}")
        self.block_size, self.area, self.base = block_size, range(first, end), base
        self.pointer, self.holes = pointer, holes

    def expect(self, what, found, wanted):
        if found != wanted:
            self.errors.append(f"{what} is {found}, not {wanted}")

    def bytes_at(self, offset, length):
        require(0 <= offset <= offset + length <= len(self.image),
                f"the image has no {length} bytes at {offset}")
        return self.image[offset:offset + length]

    def unpack(self, form, offset):
        return struct.unpack(form, self.bytes_at(offset, struct.calcsize(form)))

    def read(self, block, count=1):
        return self.bytes_at(self.base + block * self.block_size, count * self.block_size)

    def claim(self, block):
        """Records that the file being read holds a block, and returns the block's bytes."""
        require(block in self.area, f"block {block} is outside the data area")
        require(block not in self.uses, f"block {block} is also in {self.uses.get(block)}")
        self.uses[block] = self.path
        return self.read(block)

    def contents(self, size, direct, *indirect, claim=None):
        """Reads through direct pointers, then a single indirect one, then a double one."""
        fan = self.block_size // struct.calcsize(self.pointer)
        tops = [(p, 0) for p in direct] + [(p, depth) for depth, p in enumerate(indirect, 1)]
        most = sum(fan**depth for _, depth in tops) * self.block_size
        require(0 <= size <= most, f"the size is {size}, outside 0 to {most}")
        data = bytearray()

        def follow(pointer, depth):
            if len(data) >= size:  # Pointers past the size may be garbage.
                return
            is_hole = self.holes and pointer == 0
            block = bytes(self.block_size) if is_hole else (claim or self.claim)(pointer)
            if depth == 0:
                data.extend(block)
            else:
                for (child,) in records(self.pointer, block):
                    follow(child, depth - 1)

        for top in tops:
            follow(*top)
        return bytes(data[:size])

    def chain(self, table, block, last, size=None):
        """Reads a chain of a FAT, whole. A file's may have one block more than its size needs."""
        blocks = []
        while block != last:
            blocks.append(self.claim(block))
            block = table[block]
        if size is not None and len(blocks) - ceil(size, self.block_size) not in (0, 1):
            self.errors.append(f"{self.path}: {size} bytes are in {len(blocks)} blocks")
        return b"".join(blocks)[:size], len(blocks)

    def walk(self, root, load, entries, dots=None, flat=False, dot_links=False, same=lambda n: n):
        """Reads the tree, and returns the inodes that it reaches.

        load(inode) gives a Node, and entries(data) the (name, inode) of each entry in use. `dots`
        is "required", "optional" or None. Where entries are inodes, same(inode) identifies one.
        """
        nodes, links, paths = {}, Counter(), {}
        pending = [("", root, root)]
        while pending:
            path, inode, parent = pending.pop()
            self.path = path or "/"
            links[inode] += 1
            try:
                node = nodes.get(inode)
                if node and node.kind != DIRECTORY and node.links is not None:
                    pass  # A hard link: the blocks are claimed already.
                elif node and isinstance(inode, int):
                    raise Damage(f"it is the same inode as {paths[inode]}")
                else:
                    paths[inode] = self.path
                    node = nodes[inode] = load(inode)
                require(node.kind, "the type is unknown")
                require(path or node.kind == DIRECTORY, "the root is not a directory")
                if node.kind == FILE:
                    self.files[path] = hashlib.sha256(node.data).hexdigest()
                elif node.kind == DIRECTORY:
                    require(not (flat and path), "only the root may be a directory")
                    names = self.names(entries(node.data))
                    for dot, target in (".", inode), ("..", parent):
                        if dots == "required" or dots and dot in names:
                            found = same(names.pop(dot)) if dot in names else "missing"
                            self.expect(f"{path}/{dot}", found, same(target))
                    require(not {".", ".."} & names.keys(), "this layout stores no dots")
                    if dot_links:  # Its own ".", and its ".." unless that is the root's own name.
                        links.update([inode, parent] if path else [inode])
                    pending += [(f"{path}/{name}", child, inode) for name, child in names.items()]
            except Damage as damage:
                self.errors.append(f"{self.path}: {damage}")
        for inode, node in nodes.items():
            if node.links is not None:
                self.expect(f"{paths[inode]}: the link count", node.links, links[inode])
        return set(links)

    def names(self, entries):
        names = {}
        for field, inode in entries:
            name, nul, _ = field.decode(errors="surrogateescape").partition("\0")
            if not name or not nul or "/" in name or name in names:
                self.errors.append(f"{self.path}: the name {name!r} is invalid or repeated")
            else:
                names[name] = inode
        return names

    def agree(self, what, marked, used):
        for number in sorted(set(used) - marked):
            self.errors.append(f"{what} {number} is in use, but is marked free")
        for number in sorted(marked - set(used)):
            self.errors.append(f"{what} {number} is marked in use, but nothing uses it")

    def check_bitmap(self, marked, reserved=()):
        self.agree("block", marked, {*self.uses, *reserved})


def simplefs(disk):
    """Notre Dame's. It has no directories and no free record."""
    magic, blocks, inode_blocks, inodes = disk.unpack("<4I", 0)
    require(magic == 0xF0F03410, "the signature is wrong")
    disk.shape(4096, 1 + inode_blocks, blocks)
    disk.expect("the count of inodes", inodes, 128 * inode_blocks)
    for number, (valid, size, *p) in enumerate(records("<8I", disk.read(1, inode_blocks))):
        disk.path = f"/{number}"
        try:
            if valid:
                disk.files[disk.path] = hashlib.sha256(disk.contents(size, p[:5], p[5])).hexdigest()
        except Damage as damage:
            disk.errors.append(f"{disk.path}: {damage}")


def ufs(disk, flip=31, unused=-1):
    """Wisconsin's. UC Davis's has the usual order of bits, and no unused entries."""
    *regions, inodes, blocks = disk.unpack("<10i", 0)
    imap, imap_len, dmap, dmap_len, table, table_len, data, data_len = regions
    # There is no signature, so the regions have to make sense.
    require(0 < imap < imap + imap_len <= dmap < dmap + dmap_len <= table
            < table + table_len <= data, "the regions overlap or are out of order")
    require(inodes <= table_len * 32 and blocks <= data_len, "a count is too large for its region")
    disk.shape(4096, data, data + blocks)

    def load(number):
        require(0 <= number < inodes, f"there is no inode {number}")
        kind, size, *direct = disk.unpack("<ii30I", table * 4096 + number * 128)
        return Node({0: DIRECTORY, 1: FILE}.get(kind), disk.contents(size, direct))

    used = disk.walk(0, load, lambda d: [e for e in records("<28si", d) if e[1] != unused],
                     dots="required")
    disk.agree("inode", ones(disk.read(imap, imap_len), inodes, flip), used)
    disk.check_bitmap({data + k for k in ones(disk.read(dmap, dmap_len), blocks, flip)})


def wfs(disk):
    """Wisconsin's of 2024. Places and pointers are byte offsets, and need not be aligned."""
    inodes, blocks, imap, dmap, table, data = disk.unpack("<6Q", 0)
    require(48 <= imap < dmap < table <= data - inodes * 512, "the regions overlap")
    disk.shape(512, 0, blocks, base=data, pointer="<q")

    def claim(offset):
        require((offset - data) % 512 == 0, f"byte {offset} is not the start of a block")
        return disk.claim((offset - data) // 512)

    def load(number):
        require(0 <= number < inodes, f"there is no inode {number}")
        own, mode, size, links, *p = disk.unpack("<iI8xqi28x8q", table + number * 512)
        disk.expect(f"{disk.path}: the inode's own number", own, number)
        kind = {4: DIRECTORY, 8: FILE}.get(mode >> 12)
        contents = disk.contents(size, p[:7], p[7], claim=claim)
        return Node(kind, contents, links if kind == FILE else None)

    used = disk.walk(0, load, lambda d: [e for e in records("<28si", d) if e[1]])
    disk.agree("inode", ones(disk.bytes_at(imap, dmap - imap), inodes), used)
    disk.check_bitmap(ones(disk.bytes_at(dmap, table - dmap), blocks))


def easyfs(disk):
    """rCore's. The superblock gives only the regions' lengths. No entry is ever unused."""
    magic, total, imap_len, table_len, dmap_len, blocks = disk.unpack("<6I", 0)
    require(magic == 0x3B800001, "the signature is wrong")
    table, dmap, inodes = 1 + imap_len, 1 + imap_len + table_len, 4096 * imap_len
    data = dmap + dmap_len
    require(inodes <= table_len * 4, "the inode table is too short for its bitmap")
    disk.shape(512, data, data + blocks)
    disk.expect("the count of blocks", total, data + blocks)

    def load(number):
        require(number < inodes, f"there is no inode {number}")
        size, *p, kind = disk.unpack("<31IB", table * 512 + number * 128)
        return Node({0: FILE, 1: DIRECTORY}.get(kind), disk.contents(size, p[:28], *p[28:]))

    used = disk.walk(0, load, partial(records, "<28sI"), flat=True)
    disk.agree("inode", ones(disk.read(1, imap_len), inodes), used)
    disk.check_bitmap({data + k for k in ones(disk.read(dmap, dmap_len), blocks)})


def pintos(disk):
    """A file is one run of sectors. Inode 0 holds the bitmap, and inode 1 the root."""
    magic, start, sectors = 0x494E4F44, 0, len(disk.image) // 512
    if disk.unpack("<I", 8) != (magic,):
        found = [p for p in records("<4xB3xII", disk.bytes_at(446, 64)) if p[0] == 0x21]
        require(found and disk.bytes_at(510, 2) == b"\x55\xaa", "no signature, and no partition")
        _, start, sectors = found[0]
    disk.shape(512, 0, sectors, base=start * 512)

    def load(sector):
        first, size, signature = struct.unpack_from("<IiI", disk.claim(sector))
        require(signature == magic, f"inode {sector}'s signature is wrong")
        require(0 <= size <= sectors * 512, f"the size is {size}")
        run = range(first, first + ceil(size, 512))
        return Node(DIRECTORY if sector == 1 else FILE, disk.contents(size, run))

    disk.path = "the bitmap"
    marked = ones(load(0).data, sectors)
    disk.walk(1, load, lambda d: [(name, n) for n, name, used in records("<I15sB", d) if used])
    disk.check_bitmap(marked)


def nachos(disk):
    """As in Pintos, the bitmap and the root are files 0 and 1. Here their sizes are fixed."""
    require(disk.unpack("<I", 0) == (0x456789AB,), "the signature is wrong")
    disk.shape(128, 0, 1024, base=4)

    def load(sector):
        size, count, *direct = struct.unpack("<32i", disk.claim(sector))
        disk.expect(f"{disk.path}: the size", size, {0: 128, 1: 200}.get(sector, size))
        disk.expect(f"{disk.path}: the count of sectors", count, ceil(size, 128))
        return Node(DIRECTORY if sector == 1 else FILE, disk.contents(size, direct))

    disk.path = "the bitmap"
    marked = ones(load(0).data, 1024)
    disk.walk(1, load, lambda d: [(name, n) for used, n, name in records("<B3xi10s2x", d) if used])
    disk.check_bitmap(marked)


def os161(disk):
    """Big-endian, after the simulator's header. An inode is a block, and the root is block 1."""
    magic, blocks = disk.unpack(">II", 512)
    require(disk.image.startswith(b"System/161 Disk Image") and magic == 0xABADF001,
            "the signature is wrong")
    length = ceil(blocks, 4096)
    disk.shape(512, 2 + length, blocks, base=512, pointer=">I", holes=True)

    def load(block):
        inode = disk.read(1) if block == 1 else disk.claim(block)
        size, kind, links, *p = struct.unpack_from(">IHH16I", inode)
        return Node({1: FILE, 2: DIRECTORY}.get(kind), disk.contents(size, p[:15], p[15]), links)

    disk.walk(1, load, lambda d: [(name, n) for n, name in records(">I60s", d) if n])
    bits = length * 4096
    disk.check_bitmap(ones(disk.read(2, length), bits), [*range(2 + length), *range(blocks, bits)])


def ucore(disk):
    """Like OS/161's, but 1 means free, and each entry of a directory has a block of its own."""
    magic, blocks, free_count = disk.unpack("<3I", 0)
    require(magic == 0x2F8DBE2A, "the signature is wrong")
    length = ceil(blocks, 32768)
    disk.shape(4096, 2 + length, blocks)

    def load(block):
        inode = disk.read(1) if block == 1 else disk.claim(block)
        size, kind, links, count, *p = struct.unpack_from("<IHH15I", inode)
        kind = {1: FILE, 2: DIRECTORY, 3: SYMLINK}.get(kind)
        if kind == DIRECTORY:
            disk.expect(f"{disk.path}: the size", size, count * 256)
            size = count * 4096
        disk.expect(f"{disk.path}: the count of blocks", count, ceil(size, 4096))
        return Node(kind, disk.contents(size, p[:12], *p[12:]), links)

    disk.walk(1, load, lambda d: [(name, n) for n, name in records("<I256s3836x", d) if n],
              dots="required", dot_links=True)
    bits = length * 32768
    free = ones(disk.read(2, length), bits)
    disk.expect("the count of free blocks", free_count, len(free))
    disk.check_bitmap(set(range(bits)) - free, [*range(2 + length), *range(blocks, bits)])


def jos(disk):
    """An entry is the whole inode, and the root's is in the superblock. 1 means free."""
    magic, blocks, root = disk.unpack("<II256s", 4096)
    require(magic == 0x4A0530AE, "the signature is wrong")
    length = ceil(blocks, 32768)
    disk.shape(4096, 2 + length, blocks, holes=True)

    def load(record):
        size, kind, *p = struct.unpack_from("<iI11I", record, 128)
        require(kind != 1 or size % 4096 == 0, "the size is not a whole number of blocks")
        return Node({0: FILE, 1: DIRECTORY}.get(kind), disk.contents(size, p[:10], p[10]))

    disk.walk(root, load, lambda d: [(r[:128], r) for (r,) in records("256s", d) if r[0]])
    bits = length * 32768
    disk.check_bitmap(set(range(bits)) - ones(disk.read(2, length), bits), range(2 + length))


def uvic(disk):
    """CSC 360's big-endian FAT. Its two versions number the types differently."""
    magic, block_size, blocks, fat, fat_len, root, root_len = disk.unpack(">8sH5I", 0)
    kinds = {b"uvicfs17": {1: FILE, 2: DIRECTORY}, b"CSC360FS": {3: FILE, 5: DIRECTORY}}.get(magic)
    require(kinds, "the signature is wrong")
    require(block_size and block_size % 64 == 0, f"the block size is {block_size}")
    require(fat and blocks * 4 <= fat_len * block_size, "the FAT is misplaced or too short")
    disk.shape(block_size, fat + fat_len, blocks)
    table, last = disk.unpack(f">{blocks}I", fat * block_size), 0xFFFFFFFF
    if not root_len or root + root_len > blocks or (
            table[root:root + root_len] != (*range(root + 1, root + root_len), last)):
        disk.errors.append("the root's chain is not the run that the superblock gives")

    def load(entry):
        kind, first, count, size = entry
        data, length = disk.chain(table, first or last, last, size if kind == FILE else None)
        disk.expect(f"{disk.path}: the count of blocks", count, length)
        return Node(kind, data)

    def entries(data):
        return [(name, (kinds.get(status), *rest))
                for status, *rest, name in records(">B3I14x31s6x", data) if status]

    disk.walk((DIRECTORY, root, root_len, 0), load, entries, "optional", same=lambda e: e[1])
    disk.check_bitmap({k for k in range(blocks) if table[k]}, range(fat + fat_len))


def pennfat(disk):
    """The FAT's first entry is the superblock, so blocks count from 1. The root starts at 1."""
    shift, fat_len = disk.unpack("BB", 0)
    require(shift <= 4 and 1 <= fat_len <= 32, "the block size or the FAT's length is impossible")
    block_size, last = 256 << shift, 0xFFFF
    blocks = min(fat_len * block_size // 2, last)  # No chain could name block 0xFFFF.
    disk.shape(block_size, 1, blocks, base=(fat_len - 1) * block_size)
    table = disk.unpack(f"<{blocks}H", 0)

    def load(entry):
        kind, first, size = entry
        data, _ = disk.chain(table, first or last, last, None if kind == DIRECTORY else size)
        return Node(kind, data)

    def entries(data):
        for name, size, first, kind in records("<32sIHB25x", data):
            if name[0] == 0:  # The end.
                break
            if name[0] == 2:  # Deleted but open, so it still holds its blocks.
                load((FILE, first, size))
            elif name[0] != 1:
                yield name, ({1: FILE, 2: DIRECTORY, 4: SYMLINK}.get(kind), first, size)

    disk.walk((DIRECTORY, 1, 0), load, entries, "optional", same=lambda e: e[1])
    disk.check_bitmap({k for k in disk.area if table[k]})


LAYOUTS = {
    "simplefs": simplefs, "ufs": ufs, "ufs-davis": partial(ufs, flip=0, unused=None), "wfs": wfs,
    "easyfs": easyfs, "pintos": pintos, "nachos": nachos, "os161": os161, "ucore": ucore,
    "jos": jos, "uvic": uvic, "pennfat": pennfat,
}


def main():
    if len(sys.argv) != 3 or sys.argv[1] not in LAYOUTS:
        sys.exit(f"usage: layouts.py {'|'.join(LAYOUTS)} IMAGE")
    with open(sys.argv[2], "rb") as image:
        disk = Disk(image.read())
    try:
        LAYOUTS[sys.argv[1]](disk)
    except Damage as damage:
        disk.errors.append(str(damage))

    # Names are bytes, and need not be UTF-8.
    sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    for path in sorted(disk.files, key=lambda path: path.encode(errors="surrogateescape")):
        print(f"{disk.files[path]}  {path}")
    for error in disk.errors:
        print(f"error: {error}")
    sys.exit(1 if disk.errors else 0)


if __name__ == "__main__":
    main()
