#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# What "scripts/lint links" takes for a link, and for an anchor.

# shellcheck source=expect.sh
. "$(dirname "$0")/expect.sh"

work=$(mktemp -d) || exit
trap 'rm -rf "$work"' EXIT
cp -R scripts "$work"
cd "$work" || exit
mkdir docs
cat >docs/page.md <<'END'
# The `O_SYNC` flag, _really_ & [more](../README.md)
## Twice
## Twice
Underlined
---
<a name="by-hand"></a>
```sh
# comment
```
END

# findings: the status and the findings for a README that is read from standard input.
findings()
{
	cat >README.md
	output=$(FILES='' scripts/lint links 2>/dev/null)
	echo "$?${output:+ $output}"
}

expect 'links that resolve pass' "$(findings <<'END'
# Here
[a](docs/page.md#the-o_sync-flag-really--more) [b](docs/page.md#twice-1 "title") [c](#here)
[d](/docs/page.md#underlined) [e](docs/page.md#by-hand) [f](docs) [g](https://example.org/x#y)
END
)" 0
expect 'code is no link' "$(findings <<'END'
`[a](gone)` and ``a ` [b](gone)`` <!-- [c](gone) -->

    table[i](gone)

````
```
[d](gone)
````
END
)" 0
for link in '[a](gone.md)' '![a](gone.md)' '[a]: gone.md' '<img src="gone.md">'; do
	expect "$link is found" "$(echo "$link" | findings)" '1 README.md:1: gone.md: no such file'
done
for link in '#twice' docs/page.md#twice-2 docs/page.md#comment; do
	expect "the anchor ${link#*#} is missed" "$(printf -- '- a\n\n    [b\n  c](%s)\n' "$link" | findings)" \
		"1 README.md:4: $link: no such anchor"
done
expect_done
