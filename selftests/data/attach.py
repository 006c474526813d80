# SPDX-License-Identifier: GPL-2.0
"""altmmap.attach() with the arguments of "altmmapctl create --backing", for the shell tests."""

import sys

import altmmap

KEYWORDS = {"--read-only": "readonly", "--adopt-journal": "adopt_journal"}

try:
    print(altmmap.attach(sys.argv[1], **{KEYWORDS[option]: True for option in sys.argv[2:]}))
except OSError as error:
    sys.exit(str(error))
