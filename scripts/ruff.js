// SPDX-License-Identifier: GPL-2.0
// Usage: node scripts/ruff.js PACKAGE-DIRECTORY FILE...
//
// "ruff check" for ruff's WebAssembly build, which has no command line.

const fs = require("fs");
const [directory, ...files] = process.argv.slice(2);
const { Workspace, PositionEncoding } = require(directory);
const ruff = new Workspace({ "target-version": "py311" }, PositionEncoding.Utf32);

for (const file of files) {
	for (const { start_location: at, code, message } of ruff.check(fs.readFileSync(file, "utf8"))) {
		console.log(`${file}:${at.row}:${at.column}: ${code} ${message}`);
		process.exitCode = 1;
	}
}
