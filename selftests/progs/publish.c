// SPDX-License-Identifier: GPL-2.0
/*
 * A small program for "altmmapctl crashtest". Its file is a header page that
 * counts records, and a page for each record.
 *
 *   publish init FILE         make the file, with no records
 *   publish unsafe FILE [N]   append N records (2), each in one msync with the header
 *   publish safe FILE [N]     the same, but sync each record before the header counts it
 *   publish check FILE        exit with 1 if the header counts a record that is not there
 *
 * "unsafe" is wrong because the pages of one msync reach a disk in any order.
 */

#include <err.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define MAX_RECORDS 255

static size_t page;
static unsigned char *map;	/* map[0] is the count; record N fills page N with N */

static void sync_pages(size_t first, size_t count)
{
	if (msync(map + first * page, count * page, MS_SYNC))
		err(2, "msync");
}

static void append(int safe)
{
	int record = map[0] + 1;

	if (record > MAX_RECORDS)
		errx(2, "the file is full");
	memset(map + record * page, record, page);
	if (safe)
		sync_pages(record, 1);
	map[0] = record;
	sync_pages(0, safe ? 1 : record + 1);
}

static void check(void)
{
	for (int record = 1; record <= map[0]; record++)
		if (map[record * page] != record || map[(record + 1) * page - 1] != record)
			errx(1, "the header counts record %d, which is not there", record);
}

int main(int argc, char **argv)
{
	int fd, init, safe;
	size_t size;

	if (argc < 3)
		errx(2, "usage: publish init|unsafe|safe|check FILE [N]");
	init = !strcmp(argv[1], "init");
	safe = !strcmp(argv[1], "safe");
	page = sysconf(_SC_PAGESIZE);
	size = (1 + MAX_RECORDS) * page;

	fd = open(argv[2], O_RDWR | (init ? O_CREAT | O_TRUNC : 0), 0644);
	if (fd < 0 || (init && ftruncate(fd, size)))
		err(2, "%s", argv[2]);
	if (init)
		return 0;
	map = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (map == MAP_FAILED)
		err(2, "mmap");

	if (!strcmp(argv[1], "check"))
		check();
	else if (safe || !strcmp(argv[1], "unsafe"))
		for (int left = argc > 3 ? atoi(argv[3]) : 2; left > 0; left--)
			append(safe);
	else
		errx(2, "unknown mode %s", argv[1]);
	return 0;
}
