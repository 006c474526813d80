# SPDX-License-Identifier: GPL-2.0
"""Run the examples of Markdown pages, each page in a guest of its own, and print TAP.

A code block whose first line is a comment with a file's name is saved as that
file. In a console block, "$ " starts a command and the rest is its output, where
"..." stands for any text, or alone on a line for any lines. As a reader
would, this runs cc on the host, and the rest in "make shell".
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

MARK = "@@@@ next command\n"
TOP = Path(__file__).resolve().parents[2]


def extract(page: str, directory: Path) -> list[tuple[str, str]]:
    """Save the page's files, and return its commands with their output."""
    steps: list[tuple[str, str]] = []
    for kind, body in re.findall(r"^```(\w+)\n(.*?)^```$", page, re.MULTILINE | re.DOTALL):
        if name := re.match(r"(?:/\*|#) (\w+\.\w+)", body):
            (directory / name[1]).write_text(body)
        if kind == "console":
            steps += re.findall(r"^\$ ((?:.*\\\n)*.*\n)((?:(?!\$ ).*\n)*)", body, re.MULTILINE)
    return steps


def matches(expected: str, output: str) -> bool:
    pattern = "".join(r"(?:.*\n)*" if line == "...\n" else re.escape(line).replace(r"\.\.\.", ".*")
                      for line in expected.splitlines(keepends=True))
    return re.fullmatch(pattern, output) is not None


def run(commands: list[str], directory: Path) -> tuple[list[str], bool]:
    """Return the output of each command, and whether the guest ended well."""
    (directory / "uapi").symlink_to(TOP / "uapi")
    for command in commands:
        if command.startswith("cc "):
            subprocess.run(command, shell=True, cwd=directory, check=True)
    (directory / "session").write_text("".join(f"echo {MARK}{command}" for command in commands
                                               if not command.startswith("cc ")))
    guest = subprocess.run(["make", "-sC", TOP, "shell", f"DIR={directory}"], timeout=900,
                           input="sh session 2>&1 | cat\n",
                           stdout=subprocess.PIPE, text=True, check=False)
    return guest.stdout.split(MARK)[1:], guest.returncode == 0


def check(page: str) -> list[tuple[bool, str]]:
    """Run one page's examples, and return each result with its name."""
    with tempfile.TemporaryDirectory() as directory:
        steps = extract((TOP / page).read_text(), Path(directory))
        outputs, ended_well = run([command for command, _ in steps], Path(directory))

    results = [(ended_well and len(steps) > 0, f"{page}: the guest ends well")]
    for command, expected in (step for step in steps if not step[0].startswith("cc ")):
        output = outputs.pop(0) if outputs else "(not run)\n"
        results.append((matches(expected, output), f"{page}: {command.splitlines()[0]}"))
        if not results[-1][0]:
            print(re.sub(r"(?m)^", "# ", f"$ {command}{output}instead of:\n{expected}"))
    return results


def main() -> bool:
    if len(sys.argv) < 2:
        sys.exit("usage: examples.py PAGE...")
    results = [result for page in sys.argv[1:] for result in check(page)]

    print(f"1..{len(results)}")
    for number, (good, name) in enumerate(results, 1):
        print(f"{'ok' if good else 'not ok'} {number} {name}")
    return not all(good for good, _ in results)


sys.exit(main())
