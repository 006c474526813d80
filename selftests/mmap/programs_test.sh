#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Unmodified programs on a mount and on a node, in each mode.
# shellcheck disable=SC2317

# shellcheck source=../lib/tap.sh
. "$(dirname "$0")/lib/tap.sh"

# faulted PATH: the program did map it, and did not fall back to read and write.
faulted()
{
	exits 0 altmmapctl info "$1"
	contains "$out" 'faults: '
	lacks "$out" '
faults:          0
'
}

# lmdb OPTIONS [FLAG]: two writers, and a reader meanwhile.
lmdb()
{
	require lmdb_bank
	mount_altmmap "$1"
	shift
	lmdb_bank init "$mnt"
	start lmdb_bank run "$mnt" 100 "$@" >first
	lmdb_bank check "$mnt"
	lmdb_bank run "$mnt" 100 "$@" >second
	wait $!
	equal "$(sort -n first second)" "$(seq 200)"
	equal "$(lmdb_bank check "$mnt")" 200
	faulted "$mnt/data.mdb"
}

# Each copy of the folder is a database of its own, and outlives the first.
lmdb_reflinked()
{
	require lmdb_bank
	mount_altmmap
	mkdir "$mnt/fixture"
	lmdb_bank init "$mnt/fixture"
	cp -r --reflink=always "$mnt/fixture" "$mnt/one"
	cp -r --reflink=always "$mnt/one" "$mnt/other"
	start lmdb_bank run "$mnt/one" 30 writemap >first
	lmdb_bank run "$mnt/fixture" 20 >second
	wait $!
	rm -r "$mnt/fixture"
	equal "$(lmdb_bank check "$mnt/one") $(lmdb_bank check "$mnt/other")" '30 0'
}

# sqlite OPTIONS: two writers.
sqlite()
{
	require sqlite3
	mount_altmmap "$1"
	equal "$(sqlite3 "$mnt/db" 'PRAGMA journal_mode=WAL; CREATE TABLE t(n, text)')" wal
	set -- -bail -cmd '.timeout 600000' -cmd 'PRAGMA mmap_size=67108864' "$mnt/db"
	insert="INSERT INTO t SELECT value, printf('%.1000c', 'x') FROM generate_series(1, 500);"
	start sqlite3 "$@" "$insert $insert"
	sqlite3 "$@" "$insert $insert"
	wait $!
	exits 0 sqlite3 "$@" 'DELETE FROM t WHERE n > 400; VACUUM; PRAGMA wal_checkpoint(TRUNCATE);
		PRAGMA integrity_check; SELECT count(*), sum(n), sum(length(text)) FROM t'
	equal "$out" '67108864
0|0|0
ok
1600|320800|1600000'
	faulted "$mnt/db"
}

# fio_mmap OPTIONS
fio_mmap()
{
	require fio
	mount_altmmap "$1"
	cd "$mnt"
	exits 0 fio --name=job --filename=data --ioengine=mmap --size=4M --rw=randwrite --bs=4k \
		--fsync=256 --verify=crc32c --verify_fatal=1 --clocksource=clock_gettime
	contains "$out" 'err= 0' 'total=1024,1024,'
	faulted data
}

# stress OPTIONS
stress()
{
	require stress-ng
	mount_altmmap "$1"
	exits 0 stress-ng --temp-path "$mnt" --verify --metrics-brief --stdout --timeout 600 \
		--mmap 1 --mmap-file --mmap-bytes 1M --mmap-ops 4 \
		--msync 1 --msync-bytes 1M --msync-ops 100
	contains "$out" ' successful run'
	lacks "$out$err" fail:
	lacks "$out$err" skipping
	equal "$(echo "$out" | awk '$4 == "mmap" || $4 == "msync" { print $4, ($5 > 0) }' | sort)" \
		'mmap 1
msync 1'
}

# One interpreter for all modes, since loading numpy is slow.
python_on_nodes()
{
	require python3
	python3 -c 'import importlib.util as u; assert u.find_spec("numpy")' || skip 'needs numpy'
	python3 - "$(altmmapctl create --size 4M)" "$(altmmapctl create --size 4M --huge)" \
		"$(altmmapctl create --size 4M --untracked)" <<-'EOF'
	import mmap, os, sys
	import numpy

	assert len(sys.argv) == 4
	for node in sys.argv[1:]:
	    with open(node, "r+b", buffering=0) as f:
	        size = os.fstat(f.fileno()).st_size
	        shared = mmap.mmap(f.fileno(), size)
	        private = mmap.mmap(f.fileno(), size, access=mmap.ACCESS_COPY)
	        assert len(shared) == shared.size() == 4 << 20
	        if not os.fork():
	            mmap.mmap(f.fileno(), size)[:5] = b"child"
	            os._exit(0)
	        assert os.wait()[1] == 0
	        private[:5] = b"other"
	        shared.flush()
	        assert shared[:5] == f.read(5) == b"child"

	    array = numpy.memmap(node, dtype=numpy.int64, mode="r+")
	    assert array.shape == (1 << 19,)
	    array[:] = numpy.arange(1 << 19)
	    array.flush()
	    del array
	    again = numpy.memmap(node, dtype=numpy.int64, mode="r", shape=(512, 1024))
	    assert again.sum() == (1 << 18) * ((1 << 19) - 1) and again[3, 7] == 3079
	    assert shared[8:16] == (1).to_bytes(8, sys.byteorder)
	EOF
}

for options in defaults huge untracked; do
	tap_case lmdb "$options"
	tap_case lmdb "$options" writemap
	tap_case sqlite "$options"
	tap_case fio_mmap "$options"
	tap_case stress "$options"
done
tap_case lmdb_reflinked
tap_case python_on_nodes
tap_done
