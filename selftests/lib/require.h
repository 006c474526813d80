/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What a test needs of the machine. Whatever is missing is a skip that names it.
 *
 * Every program needs the module and root, and exits with KSFT_SKIP before
 * main() without them. A case or a fixture's setup asks for more with REQUIRE().
 */
#ifndef SELFTESTS_REQUIRE_H
#define SELFTESTS_REQUIRE_H

#include <stdbool.h>

/*
 * A case's time limit, in seconds, is there to end a hang. The harness's 30 are too few for
 * that: on a busy host, threads that contend in an emulated guest run ten times as long.
 */
#undef TEST_TIMEOUT_DEFAULT
#define TEST_TIMEOUT_DEFAULT 300

enum {
	NEED_DISK		= 1 << 0,	/* scratch_dir() */
	NEED_UNLOAD		= 1 << 1,
	NEED_MODULE_FILE	= 1 << 2,	/* module_file() */
	NEED_MEMCG		= 1 << 3,
	NEED_THP		= 1 << 4,
	NEED_USERFAULTFD	= 1 << 5,
	NEED_IO_URING		= 1 << 6,
	NEED_TRACING		= 1 << 7,
	NEED_FAIL_NTH		= 1 << 8,
	NEED_DM			= 1 << 9,	/* disk.h */
	NEED_LOG_WRITES		= 1 << 10,	/* disk_record() */
	NEED_EXT4		= 1 << 11,	/* these four: on a loop device, with mkfs */
	NEED_XFS		= 1 << 12,
	NEED_BTRFS		= 1 << 13,
	NEED_VFAT		= 1 << 14,
	NEED_OVERLAY		= 1 << 15,
	NEED_NUMA		= 1 << 16,	/* memory on nodes 0 and 1 */
	NEED_PMD_ANYWHERE	= 1 << 17,	/* a fault on any page of a huge folio maps it whole */
	NEED_PIN		= NEED_DISK | NEED_USERFAULTFD,	/* pin.h */
};

/* Names the first of @needs that is not met, or returns NULL. */
const char *unmet(unsigned int needs);

/* A setup that skips gets no teardown, so this goes before it makes anything. */
#define REQUIRE(needs) do {				\
	const char *unmet_ = unmet(needs);		\
							\
	if (unmet_)					\
		SKIP(return, "%s", unmet_);		\
} while (0)

/* What an object in this mode needs. */
#define REQUIRE_MODE(mode) REQUIRE((mode) & ALTMMAP_HUGE ? NEED_THP : 0)

/* A program that runs anywhere, as anyone, defines this as true. */
extern const bool runs_anywhere;

/* $ALTMMAP_SCRATCH, else the first of /var/tmp, . and /tmp that is on a disk, else NULL. */
const char *scratch_dir(void);
/* $ALTMMAP_KO, else what modinfo finds if that is the loaded build, else NULL. */
const char *module_file(void);

#endif
