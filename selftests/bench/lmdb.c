// SPDX-License-Identifier: GPL-2.0
/* A real program on a mount: LMDB as it comes, which writes by calls and reads by mapping. */
#include <endian.h>
#include <lmdb.h>
#include <string.h>
#include <unistd.h>

#include "bench.h"

/* Records come to about half the size of the map. */
#define VALUE_BYTES	900
#define MAP_PER_RECORD	2048
#define PER_COMMIT	1000
/* A prime, so that stepping by it visits every key. */
#define KEY_STEP	7919

#define mdb(call) do {						\
	int error_ = mdb_##call;				\
								\
	if (error_)						\
		errx(1, "%s: %s", #call, mdb_strerror(error_));	\
} while (0)

static MDB_env *open_database(struct run *run)
{
	MDB_env *env;

	must(chdir(store_mount(run)));
	mdb(env_create(&env));
	mdb(env_set_mapsize(env, run->size));
	mdb(env_open(env, ".", 0, 0600));
	return env;
}

static void load(struct run *run)
{
	uint32_t records = run->size / MAP_PER_RECORD, i = 0;
	MDB_env *env = open_database(run);
	char bytes[VALUE_BYTES] = {};
	MDB_txn *txn;
	MDB_dbi dbi;

	while (i < records) {
		mdb(txn_begin(env, NULL, 0, &txn));
		mdb(dbi_open(txn, NULL, 0, &dbi));
		do {
			uint32_t id = htobe32(i);
			MDB_val key = { sizeof(id), &id }, value = { sizeof(bytes), bytes };

			memcpy(bytes, &id, sizeof(id));
			mdb(put(txn, dbi, &key, &value, MDB_APPEND));
		} while (++i < records && i % PER_COMMIT);
		mdb(txn_commit(txn));
	}
	mdb_env_close(env);
}

static void load_round(struct run *run)
{
	timer_start(run);
	load(run);
	timer_stop(run);
	must(unlink("data.mdb"));
	must(unlink("lock.mdb"));
}

static void lookup_round(struct run *run)
{
	uint32_t records = run->size / MAP_PER_RECORD;
	MDB_env *env = open_database(run);
	MDB_txn *txn;
	MDB_dbi dbi;

	timer_start(run);
	mdb(txn_begin(env, NULL, MDB_RDONLY, &txn));
	mdb(dbi_open(txn, NULL, 0, &dbi));
	for (uint64_t i = 0; i < records; i++) {
		uint32_t id = htobe32(i * KEY_STEP % records);
		MDB_val key = { sizeof(id), &id }, value;

		mdb(get(txn, dbi, &key, &value));
		if (memcmp(value.mv_data, &id, sizeof(id)))
			errx(1, "LMDB returned the wrong record");
	}
	mdb_txn_abort(txn);
	timer_stop(run);
	mdb_env_close(env);
}

const struct bench_case lmdb_cases[] = {
	{ "lmdb-load", "LMDB: load 900-byte records until the map is half full",
	  128, NULL, load_round, { { &plain, &tmpfs }, { &untracked, &tmpfs } } },
	{ "lmdb-lookup", "LMDB: look each record up, out of order, through a new mapping",
	  128, load, lookup_round, { { &plain, &tmpfs }, { &untracked, &tmpfs } } },
	{}
};
