#!/usr/bin/env python3
"""Draws the real screen of `browse` as an SVG. For the README, from the top of the project:

    docs/screen.py 110x30 dark '\\tjjjjjjjjjjjjjjjjjjjjjjjjj' target/release/fsdive \\
        --sample ext2 -c 'browse /big/double.txt' > docs/browse.svg

The arguments are the window's size, `dark` or `light`, the keys to press, and the command.
"""
import fcntl
import html
import itertools
import os
import pty
import re
import select
import struct
import sys
import termios

WIDTH, HEIGHT, MARGIN = 8.4, 17, 14
THEMES = {"dark": ("#1c1c22", "#dcdcdc"), "light": ("#ffffff", "#1c1c22")}


def xterm_colour(number):
    if number >= 232:
        return "#" + "%02x" % (8 + 10 * (number - 232)) * 3
    levels = [(number - 16) // 36, (number - 16) // 6 % 6, (number - 16) % 6]
    return "#" + "".join("%02x" % (level and 55 + 40 * level) for level in levels)


def record(command, columns, rows, keys):
    """All that the command sends to a terminal, up to a pause after the keys."""
    child, terminal = pty.fork()
    if child == 0:
        fcntl.ioctl(0, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))
        os.environ.pop("NO_COLOR", None)
        os.execvpe(command[0], command, {**os.environ, "TERM": "xterm-256color"})

    output = b""
    while b"leave" not in output:
        output += os.read(terminal, 65536)
    for typed in [b"", keys]:
        os.write(terminal, typed)
        while select.select([terminal], [], [], 1)[0]:
            output += os.read(terminal, 65536)
    os.write(terminal, b"\x03")
    os.waitpid(child, 0)
    return output.decode().split("\x1b[2J")[-1]


def play(output):
    """The letter and the look at each row and column. A look is a colour and a set of effects."""
    cells, row, column, colour, effects = {}, 0, 0, None, frozenset()
    for numbers, action, letter in re.findall(r"\x1b\[([?0-9;]*)([a-zA-Z])|(.)", output):
        if letter:
            cells[row, column] = letter, (colour, effects)
            column += 1
        elif action == "H":
            row, column = (int(number) - 1 for number in numbers.split(";"))
        elif action == "m":
            for indexed, code in re.findall(r"38;5;(\d+)|(\d+)", numbers):
                if indexed or code in ("0", "39"):
                    colour = xterm_colour(int(indexed)) if indexed else None
                ended = {"0": effects, "22": {"1"}, "24": {"4"}, "27": {"7"}}.get(code, set())
                effects = (effects | {code} & {"1", "4", "7"}) - ended
    return cells


def draw(cells, columns, rows, paper, ink):
    size = f'width="{columns * WIDTH + 2 * MARGIN:.0f}" height="{rows * HEIGHT + 2 * MARGIN}"'
    print(f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-size="14"')
    print(' font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" xml:space="preserve">')
    print(f'<rect {size} rx="6" fill="{paper}"/>')
    for row in range(rows):
        line = [cells.get((row, column), (" ", (None, frozenset()))) for column in range(columns)]
        x, y = MARGIN, MARGIN + row * HEIGHT
        for (colour, effects), alike in itertools.groupby(line, key=lambda cell: cell[1]):
            text = "".join(letter for letter, _ in alike)
            colour, width = colour or ink, len(text) * WIDTH
            if "7" in effects:
                print(f'<rect x="{x:.1f}" y="{y}" width="{width:.1f}" height="{HEIGHT}" fill="{colour}"/>')
                colour = paper
            look = ' font-weight="bold"' * ("1" in effects) + ' text-decoration="underline"' * ("4" in effects)
            if text.strip():
                print(f'<text x="{x:.1f}" y="{y + 13}" fill="{colour}"{look}>{html.escape(text)}</text>')
            x += width
    print("</svg>")


if __name__ == "__main__":
    columns, rows = map(int, sys.argv[1].split("x"))
    keys = sys.argv[3].encode().decode("unicode_escape").encode()
    draw(play(record(sys.argv[4:], columns, rows, keys)), columns, rows, *THEMES[sys.argv[2]])
