#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Turn the output of altmmap-bench into a chart, and print it as Markdown tables.

    scripts/chart.py build/bench.txt --svg docs/performance.svg

The tables have every row. The chart compares each subject with the fastest peer of its own kind.
"""

import argparse
import math
import re
import sys
from dataclasses import dataclass, field
from html import escape
from pathlib import Path

FORMAT = "altmmap-bench 1"
CASE = re.compile(r"([\w-]+)/([\w-]+): (.*) \[(.+)\]")

WIDTH, LEFT, RIGHT, TOP, LINE = 900, 330, 830, 76, 16
INK, GRID, FASTER, SLOWER = "#1f2328", "#d8dee4", "#2b6cb0", "#c05621"


@dataclass
class Side:
    name: str
    mib: str
    median: str
    spread: str
    faults: str


@dataclass
class Row:
    subject: Side
    peer: Side
    speed_up: str
    target: str
    verdict: str

    def names(self) -> tuple[str, str]:
        """With the sizes, where they differ."""
        ours, theirs = self.subject, self.peer
        if ours.mib == theirs.mib or "-" in (ours.mib, theirs.mib):
            return ours.name, theirs.name
        return f"{ours.name}, {ours.mib} MiB", f"{theirs.name}, {theirs.mib} MiB"

    def like_with_like(self) -> bool:
        """Whether altmmap meets another method here, with pages of the same size."""
        ours, theirs = self.subject.name, self.peer.name
        return (self.speed_up != "-" and ours != theirs and not ours.startswith("floor-")
                and ours.endswith("huge") == theirs.endswith("huge"))

    def ratio(self) -> float:
        """The printed speed-up, unless that was rounded to nothing."""
        return (float(self.speed_up.rstrip("x"))
                or float(self.peer.median) / float(self.subject.median))


@dataclass
class Case:
    group: str
    name: str
    title: str
    unit: str
    rows: list[Row] = field(default_factory=list)

    def hardest_rows(self) -> list[Row]:
        """For each subject, the row of the fastest peer that is like it."""
        fair = [row for row in self.rows if row.like_with_like()]
        return [min((row for row in fair if row.subject.name == name), key=Row.ratio)
                for name in dict.fromkeys(row.subject.name for row in fair)]


def parse(text: str) -> tuple[dict[str, str], list[Case]]:
    about: dict[str, str] = {}
    cases: list[Case] = []
    for number, line in enumerate(text.splitlines(), 1):
        words = line.split()
        if line.startswith("# "):
            key, _, value = line[2:].partition(": ")
            about[key] = value
        elif match := CASE.fullmatch(line):
            group, name, title, unit = match.groups()
            cases.append(Case(group, name, title, unit))
        elif not words or words[0] in ("#", "subject"):
            continue
        elif cases and line.startswith("  ") and len(words) == 13:
            cases[-1].rows.append(Row(Side(*words[:5]), Side(*words[5:10]), *words[10:]))
        else:
            raise ValueError(f"line {number} is not part of a report: {line}")
    if about.get("format") != FORMAT or not {"kernel", "emulated", "machine"} <= about.keys():
        raise ValueError(f"it does not have the heading of '{FORMAT}'")
    return about, cases


def describe(about: dict[str, str]) -> str:
    return f"Linux {about['kernel']}; {about['machine']}; emulated: {about['emulated']}"


def cell(side: Side, unit: str) -> str:
    return "-" if side.median == "-" else f"{side.median} {unit} ({side.spread})"


def markdown(about: dict[str, str], cases: list[Case]) -> str:
    lines = [f"{describe(about)}. Each median has its spread in brackets."]
    group = ""
    for case in cases:
        if case.group != group:
            group = case.group
            lines += ["", f"### {group.capitalize()}", "",
                      "| Case | Subject | Median | Peer | Median | Speed-up |",
                      "|---|---|--:|---|--:|--:|"]
        for index, row in enumerate(case.rows):
            subject, peer = row.names()
            cells = ["" if index else f"{case.title} (`{case.name}`)",
                     subject, cell(row.subject, case.unit), peer, cell(row.peer, case.unit),
                     row.speed_up]
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def label(x: float, y: float, words: str, anchor: str = "start", weight: str = "normal") -> str:
    return (f'<text x="{x:.1f}" y="{y}" text-anchor="{anchor}" font-weight="{weight}">'
            f"{escape(words)}</text>")


def box(x1: float, x2: float, y: int, height: int, colour: str) -> str:
    return (f'<rect x="{min(x1, x2):.1f}" y="{y}" width="{max(abs(x2 - x1), 1):.1f}" '
            f'height="{height}" fill="{colour}"/>')


def svg(about: dict[str, str], cases: list[Case]) -> str:
    """One bar per subject, from 1x to its speed-up, on a logarithmic axis."""
    # What follows a semicolon in a title is about rows and columns that the chart leaves out.
    charted = [(case.title.partition(";")[0], rows) for case in cases
               if (rows := case.hardest_rows())]
    if not charted:
        raise ValueError("it has no speed-up over a like peer to chart")
    ratios = [row.ratio() for _, rows in charted for row in rows]
    low = math.floor(math.log2(min(*ratios, 0.25)))
    high = math.ceil(math.log2(max(*ratios, 4)))

    def place(ratio: float) -> float:
        return LEFT + (RIGHT - LEFT) * (math.log2(ratio) - low) / (high - low)

    body: list[str] = []
    y = TOP
    for title, rows in charted:
        y += LINE + 6
        body.append(label(12, y, title, weight="bold"))
        for row in rows:
            y += LINE
            ratio = row.ratio()
            ends = [place(1), place(ratio)]
            body += [label(LEFT - 10, y, " against ".join(row.names()), "end"),
                     box(ends[0], ends[1], y - 10, 11, FASTER if ratio >= 1 else SLOWER)]
            body.append(label(max(ends) + 6, y, row.speed_up))

    axis: list[str] = []
    for power in range(low, high + 1):
        x = place(2.0 ** power)
        axis += [box(x, x, TOP + 4, y - TOP + 4, GRID),
                 label(x, TOP, f"{2 ** power}x" if power >= 0 else f"1/{2 ** -power}", "middle")]
    return "\n".join([
        "<!-- SPDX-License-Identifier: GPL-2.0 -->",
        (f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {y + LINE}" '
         f'font-family="sans-serif" font-size="12" fill="{INK}">'),
        box(0, WIDTH, 0, y + LINE, "#fff"),
        label(12, 24, "Speed-up over the fastest peer with pages of the same size", weight="bold"),
        label(12, 42, describe(about)),
        *axis, *body, "</svg>\n"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("report", type=Path, help="what altmmap-bench printed")
    parser.add_argument("names", nargs="*", metavar="GROUP|CASE", help="only these")
    parser.add_argument("--svg", type=Path, help="write the chart here")
    args = parser.parse_intermixed_args()
    try:
        about, cases = parse(args.report.read_text(encoding="utf-8"))
        for name in args.names:
            if not any(name in (case.group, case.name) for case in cases):
                raise ValueError(f"it has no group or case '{name}'")
        cases = [case for case in cases
                 if not args.names or case.group in args.names or case.name in args.names]
        if args.svg:
            args.svg.write_text(svg(about, cases), encoding="utf-8")
    except OSError as error:
        sys.exit(f"chart.py: {error}")
    except ValueError as error:
        sys.exit(f"chart.py: {args.report}: {error}")
    print(markdown(about, cases))


if __name__ == "__main__":
    main()
