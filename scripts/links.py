#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""Usage: scripts/links.py PAGE...

Print each relative link in these Markdown pages that leads to no file or to no anchor,
as GitHub renders them. A path that starts with a slash starts at the current directory.
"""

import html
import re
import sys
import unicodedata
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from urllib.parse import unquote

FENCE = re.compile(r"[ \t>]*(?:(?:[-*+]|\d+[.)]) +)?(`{3,}(?!.*`)|~{3,})(.*)")
ITEM = re.compile(r" *(?:[-*+]|\d+[.)]) +")
# A code span may go on over a line's end, but not over a paragraph's.
SPAN = r"(?<![`\\])(?P<ticks>`+)(?!`)(?P<code>(?:(?!\n\n).)+?)(?<!`)(?P=ticks)(?!`)"
SPAN_OR_COMMENT = re.compile(SPAN + r"|<!--.*?-->", re.DOTALL)
HEADING = re.compile(
    r"^[ >]*#{1,6}[ \t]+(.*?)(?:[ \t]+#+)?[ \t]*$|^ *([^\s|#>*-].*)\n {0,3}(?:=+|-+) *$",
    re.MULTILINE,
)
TARGET = re.compile(
    r"(?<!\\)\]\(\s*(?:<([^>\n]*)>|((?:[^\s()]|\([^\s()]*\))+))"
    r"|^ {0,3}\[[^\]^][^\]]*\]:[ \t]*<?([^\s>]+)"
    r"|<\w+\s[^>]*?\b(?:href|src)=[\"']([^\"']*)",
    re.MULTILINE,
)


def prose(page: Path) -> str:
    """The page with the lines of its code blocks left empty."""
    lines: list[str] = []
    fence, margin = "", 0
    for line in page.read_text(encoding="utf-8").expandtabs(4).split("\n"):
        mark = FENCE.match(line)
        indent = len(line) - len(line.lstrip())
        after_gap = not lines or not lines[-1]
        if fence:
            if mark and mark[1].startswith(fence) and not mark[2].strip():
                fence = ""
        elif mark:
            fence = mark[1]
        elif line.strip() and not (after_gap and indent >= margin + 4):
            # Within a list item, indentation counts from the item's text.
            if item := ITEM.match(line):
                margin = item.end()
            elif after_gap:
                margin = min(margin, indent)
            lines.append(line)
            continue
        lines.append("")
    return "\n".join(lines)


def blank(match: re.Match[str]) -> str:
    return re.sub(r".", " ", match[0])


def slug(heading: str) -> str:
    """GitHub's anchor: the rendered text in lower case, less punctuation, hyphens for spaces."""
    # Markup means nothing inside a code span.
    text = re.sub(SPAN, lambda m: re.sub(r"[^\w -]", "", m["code"]).replace("_", "\0"), heading)
    text = re.sub(r"!\[[^\]]*\]\([^)]*\)|(?<=\])\([^)]*\)|</?\w[^>]*>", "", text)
    text = re.sub(r"(?<![\w\\])(_+)(\S.*?)\1(?!\w)", r"\2", text).replace("\0", "_")
    text = html.unescape(text).strip().lower().replace(" ", "-")
    return "".join(c for c in text if c in "-_" or unicodedata.category(c)[0] in "LMN")


@cache
def anchors(page: Path) -> set[str]:
    text = SPAN_OR_COMMENT.sub(lambda m: m[0] if m["code"] else blank(m), prose(page))
    found: set[str] = set()
    for marked, underlined in HEADING.findall(text):
        name = first = slug(marked or underlined)
        repeats = 0
        while name in found:
            repeats += 1
            name = f"{first}-{repeats}"
        found.add(name)
    tags = re.findall(r"<\w+\s[^>]*?\b(?:id|name)=[\"']([^\"']*)", SPAN_OR_COMMENT.sub(blank, text))
    return found | set(tags) | {"", "top"}


def links(page: Path) -> Iterator[tuple[int, str]]:
    text = SPAN_OR_COMMENT.sub(blank, prose(page))
    for match in TARGET.finditer(text):
        yield text.count("\n", 0, match.start()) + 1, "".join(match.groups(""))


def fault(page: Path, link: str) -> str | None:
    if re.match(r"[A-Za-z][\w+.-]*:|//", link):
        return None
    address, _, anchor = link.partition("#")
    path = unquote(address.partition("?")[0])
    target = Path("." + path) if path.startswith("/") else page.parent / path if path else page
    if not target.exists():
        return "no such file"
    if target.is_dir():
        target /= "README.md"
    if target.suffix == ".md" and target.exists() and unquote(anchor) not in anchors(target):
        return "no such anchor"
    return None


def main() -> int:
    status = 0
    for page in map(Path, sys.argv[1:]):
        for line, link in links(page):
            if reason := fault(page, link):
                print(f"{page}:{line}: {link}: {reason}")
                status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
