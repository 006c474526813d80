#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# What "make run" and "make shell" give the guest, and bring back.

# shellcheck source=expect.sh
. "$(dirname "$0")/expect.sh"

work=$(mktemp -d) || exit
trap 'rm -rf "$work"' EXIT
export KERNEL=6.12
dir="$work/my files"
mkdir -p "$dir/package"
echo 'WORD = "imported"' >"$dir/package/__init__.py"
echo 'import package; print(package.WORD)' >"$dir/main.py"
echo text >"$dir/in.txt"

command='pwd; echo *.txt; dd if=in.txt status=none; python3 main.py; rm in.txt; echo back >/out/r'
expect 'the directory is there, at the same path' \
	"$(make -s run DIR="$dir" OUT="$work/out" CMD="$command" 2>/dev/null)" \
	"$dir"$'\nin.txt\ntext\nimported'
expect 'only /out comes back' "$(cat "$work/out/r" "$dir/in.txt")" $'back\ntext'

log=$(DIR=$dir scripts/run 'mount -t altmmap none /mnt; altmmapctl crashtest /mnt --run true --check true')
expect 'progress comes as lines of a log' "$(echo "$log" | grep -c '^cut 1 of 1, trial 1, 0 failed$')" 1

timeout 300 make -s shell DIR="$dir" </dev/null
expect 'a shell without input ends' $? 0

# The guest reads nothing before its prompt.
size=$(python3 - "$dir" <<'END'
import os, pty, re, sys, termios

pid, terminal = pty.fork()
if not pid:
    termios.tcsetwinsize(0, (31, 97))
    os.execlp("timeout", "timeout", "--foreground", "300", "make", "-s", "shell", f"DIR={sys.argv[1]}")
seen = b""
while b"# " not in seen:
    seen += os.read(terminal, 4096)
os.write(terminal, b"echo size $(stty size) .; exit\n")
while not (size := re.search(rb"size (\d+ \d+) ", seen)):
    seen += os.read(terminal, 4096)
print(size[1].decode())
os.waitpid(pid, 0)
END
)
expect "a prompt has the terminal's size" "$size" '31 97'

fallocate -l 513M "$dir/large"
expect 'too large a directory is refused' \
	"$(DIR=$dir scripts/run true 2>&1 | grep -c 'a guest takes 512')" 1

cp -R scripts "$dir"
expect 'a space in the path of the checkout is named' \
	"$("$dir/scripts/run" true 2>&1 | grep -c 'has a space in it')" 1
expect_done
