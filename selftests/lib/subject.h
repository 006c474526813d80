/* SPDX-License-Identifier: GPL-2.0 */
/* What the long-running tests work on: any object of the fixture's, or a backed node. */
#ifndef SELFTESTS_SUBJECT_H
#define SELFTESTS_SUBJECT_H

#include "cgroup.h"
#include "fixture.h"

#define SUBJECT_RESIDENT_PAGES 32

/* An unnamed file on the scratch disk. */
int subject_scratch_file(int flags);
/* object_create(), but @mode may have ALTMMAP_BACKED. Then *@file is the backing file, else -1. */
int subject_create(struct object *obj, enum way way, unsigned int mode, off_t size, int *file);
/* Has this kernel fault injection? Then it is one for finding bugs, and many times slower. */
bool has_fail_nth(void);
/* The same, or KASAN. Slow to answer. */
bool debug_kernel(void);
/* The number in the environment variable @name, or @otherwise. */
unsigned long setting(const char *name, unsigned long otherwise);

#define BACKED_SUBJECTS(fixture)					\
	WAY_VARIANT(fixture, backed, WAY_NODE, ALTMMAP_BACKED);		\
	WAY_VARIANT(fixture, transactional, WAY_NODE, ALTMMAP_BACKED | ALTMMAP_TRANSACTIONAL)

/* Each way in and each mode once, for tests too slow to run them all. */
#define SOME_SUBJECTS(fixture)						\
	WAY_VARIANT(fixture, node, WAY_NODE, 0);			\
	WAY_VARIANT(fixture, mount_huge, WAY_MOUNT, ALTMMAP_HUGE);	\
	WAY_VARIANT(fixture, fd_untracked, WAY_FD, ALTMMAP_UNTRACKED)

#define SOME_SUBJECTS_AND_BACKED(fixture) \
	SOME_SUBJECTS(fixture); WAY_VARIANT(fixture, backed, WAY_NODE, ALTMMAP_BACKED)

#define EVERY_SUBJECT(fixture)								\
	ALTMMAP_VARIANTS(fixture);							\
	CLONE_VARIANT(fixture);								\
	MODE_VARIANTS(fixture, _huge_untracked, ALTMMAP_HUGE | ALTMMAP_UNTRACKED);	\
	BACKED_SUBJECTS(fixture)
#define NR_SUBJECTS 15

/*
 * The test makes self->obj, and may make self->other and the cgroup, or lower
 * max_memory. The teardown sees that all memory comes back.
 */
#define SUBJECT_FIXTURE(fixture, variants)				\
	FIXTURE(fixture) {						\
		struct object obj, other;				\
		long long used;						\
	};								\
	OBJECT_VARIANTS(fixture, variants);				\
	FIXTURE_SETUP(fixture)						\
	{								\
		REQUIRE(NEED_DISK);					\
		REQUIRE_MODE(variant->mode);				\
		self->used = used_memory();				\
	}								\
	FIXTURE_TEARDOWN_PARENT(fixture)				\
	{								\
		EXPECT_OK(max_memory_restore());			\
		EXPECT_OK(memcg_destroy());				\
		if (self->other.creator)				\
			EXPECT_OK(object_destroy(&self->other));	\
		if (self->obj.creator)					\
			EXPECT_OK(object_destroy(&self->obj));		\
		EXPECT_EQ(self->used, used_memory_settled(self->used));	\
	}								\
	FIXTURE_DATA(fixture)

/* used_memory(), once it is @expected or has had ample time to become so. */
long long used_memory_settled(long long expected);

#endif
