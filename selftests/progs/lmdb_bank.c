// SPDX-License-Identifier: GPL-2.0
/*
 * An ordinary LMDB program: accounts whose balances always add up to the same
 * total. The database is in DIR.
 *
 *   lmdb_bank init DIR
 *   lmdb_bank run DIR N [writemap] [nosync]   commit N transfers, and print each one's number
 *   lmdb_bank check DIR [LOG]                 check the total and print the number of transfers,
 *                                             which must reach the last number in LOG
 */

#include <err.h>
#include <lmdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ACCOUNTS	32
#define OPENING		100
#define COUNTER		ACCOUNTS	/* the key of the number of transfers */

/* Large, so that a transfer spans pages. */
struct account {
	int balance;
	char padding[900];
};

static MDB_env *env;
static MDB_txn *txn;
static MDB_dbi dbi;

static void must(int error)
{
	if (error)
		errx(1, "%s", mdb_strerror(error));
}

static void begin(unsigned int flags)
{
	must(mdb_txn_begin(env, NULL, flags, &txn));
	must(mdb_dbi_open(txn, NULL, 0, &dbi));
}

static int get(unsigned char key)
{
	MDB_val value;
	int balance;

	must(mdb_get(txn, dbi, &(MDB_val) { 1, &key }, &value));
	memcpy(&balance, value.mv_data, sizeof(balance));
	return balance;
}

static void put(unsigned char key, int balance)
{
	struct account account = { balance };
	MDB_val value = { sizeof(account), &account };

	must(mdb_put(txn, dbi, &(MDB_val) { 1, &key }, &value, 0));
}

static void init(void)
{
	begin(0);
	for (int key = 0; key < ACCOUNTS; key++)
		put(key, OPENING);
	put(COUNTER, 0);
	must(mdb_txn_commit(txn));
}

static void transfer(void)
{
	int number, from, to;

	begin(0);
	number = get(COUNTER) + 1;
	from = number * 7 % ACCOUNTS;
	to = (from + ACCOUNTS / 2) % ACCOUNTS;
	put(from, get(from) - number);
	put(to, get(to) + number);
	put(COUNTER, number);
	must(mdb_txn_commit(txn));
	dprintf(1, "%d\n", number);
}

static void check(const char *log)
{
	int total = 0, acknowledged = 0;

	if (log && !freopen(log, "r", stdin))
		err(2, "%s", log);
	while (log && scanf("%d", &acknowledged) == 1)
		;

	begin(MDB_RDONLY);
	for (int key = 0; key < ACCOUNTS; key++)
		total += get(key);
	if (total != ACCOUNTS * OPENING)
		errx(1, "the total is %d", total);
	if (get(COUNTER) < acknowledged)
		errx(1, "transfer %d was committed, and is gone", acknowledged);
	printf("%d\n", get(COUNTER));
	mdb_txn_abort(txn);
}

int main(int argc, char **argv)
{
	unsigned int flags = 0;

	if (argc < 3)
		errx(2, "usage: lmdb_bank init|run|check DIR ...");
	for (int i = 4; i < argc; i++) {
		if (!strcmp(argv[i], "writemap"))
			flags |= MDB_WRITEMAP;
		else if (!strcmp(argv[i], "nosync"))
			flags |= MDB_NOSYNC;
		else
			errx(2, "unknown flag %s", argv[i]);
	}
	must(mdb_env_create(&env));
	must(mdb_env_set_mapsize(env, 16 << 20));
	must(mdb_env_open(env, argv[2], flags, 0644));

	if (!strcmp(argv[1], "init"))
		init();
	else if (!strcmp(argv[1], "check"))
		check(argv[3]);
	else if (!strcmp(argv[1], "run") && argc > 3)
		for (int left = atoi(argv[3]); left > 0; left--)
			transfer();
	else
		errx(2, "unknown mode %s, or no count", argv[1]);
	mdb_env_close(env);
	return 0;
}
