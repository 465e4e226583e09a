#!/usr/bin/env python3
"""Draws a real fsdive session as an SVG. For the README, from the top of the project:

    docs/picture.py target/release/fsdive sample-images/ext2.vdi \
        -c 'explain /big/double.txt 280000' > docs/session.svg
"""
import html
import re
import subprocess
import sys

WIDTH, HEIGHT, MARGIN = 8.4, 18, 14
BACKGROUND, INK = "#1c1c22", "#dcdcdc"


def xterm_colour(number):
    if number >= 232:
        return "#" + "%02x" % (8 + 10 * (number - 232)) * 3
    levels = [(number - 16) // 36, (number - 16) // 6 % 6, (number - 16) % 6]
    return "#" + "".join("%02x" % (level and 55 + 40 * level) for level in levels)


def spans(line):
    """Each stretch of a line, with its column, colour and weight."""
    column, colour, weight = 0, INK, "normal"
    for index, piece in enumerate(re.split(r"\x1b\[([0-9;]*)m", line)):
        if index % 2:
            match = re.search(r"38;5;(\d+)", piece)
            colour = xterm_colour(int(match[1])) if match else INK
            weight = "bold" if "1" in re.sub(r"38;5;\d+", "", piece).split(";") else "normal"
        elif piece:
            yield column, piece, colour, weight
            column += len(piece)


command = [sys.argv[1], "--echo", "--color", "always", *sys.argv[2:]]
lines = subprocess.run(command, stdout=subprocess.PIPE, encoding="utf-8").stdout.splitlines()
size = f'width="{80 * WIDTH + 2 * MARGIN:.0f}" height="{len(lines) * HEIGHT + 2 * MARGIN}"'
print(f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-size="14"')
print(' font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" xml:space="preserve">')
print(f'<rect {size} rx="6" fill="{BACKGROUND}"/>')
for row, line in enumerate(lines):
    for column, text, colour, weight in spans(line):
        place = f'x="{MARGIN + column * WIDTH:.1f}" y="{MARGIN + (row + 0.75) * HEIGHT}"'
        print(f'<text {place} fill="{colour}" font-weight="{weight}">{html.escape(text)}</text>')
print("</svg>")
