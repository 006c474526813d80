/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An object to test on, through any way in and in any mode.
 *
 *	OBJECT_FIXTURE(topic, ALL_VARIANTS);
 *
 *	TEST_F(topic, name)
 *	{
 *		char *p = object_map(&self->obj, PROT_RW, MAP_SHARED);
 *		...
 *	}
 *
 * Calls that return int give -1 and set errno on failure, like system calls.
 */
#ifndef SELFTESTS_FIXTURE_H
#define SELFTESTS_FIXTURE_H

#include <altmmap.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "require.h"
#include "util.h"

enum way {
	WAY_NODE,
	WAY_FD,
	WAY_MOUNT,
	WAY_TMPFS,	/* the control: not altmmap at all */
};

struct object {
	enum way way;
	unsigned int mode;	/* ALTMMAP_HUGE, ALTMMAP_UNTRACKED; with WAY_FD, ALTMMAP_CLONE */
	off_t size;		/* as created */
	int fd;			/* read-write; set it to -1 after closing it */
	int template;		/* ALTMMAP_CLONE: its origin, else 0 */
	int node;		/* WAY_NODE: its number, else -1 */
	char dir[32];		/* WAY_MOUNT, WAY_TMPFS: a mount of its own */
	char path[64];		/* WAY_FD: under /proc/self/fd */
	pid_t creator;
};

/* Two PMD-sized ranges: in huge mode, each gets one folio. */
#define OBJECT_SIZE	(2 * huge_size())

int object_create(struct object *obj, enum way way, unsigned int mode, off_t size);
/* Nothing else may hold it open or mapped. */
int object_destroy(struct object *obj);
/* A new open file description. */
int object_open(const struct object *obj, int flags);
/* An address for mmap: the kernel aligns large mappings to a PMD for 64-bit programs only. */
void *aligned_hint(size_t length);
/* All of it as created, PMD-aligned in huge mode; MAP_FAILED on failure. */
void *object_map(const struct object *obj, int prot, int flags);
/* These three use the ioctl, or the system call on tmpfs. */
int object_resize(const struct object *obj, off_t size);
int object_reserve(const struct object *obj, off_t offset, off_t length);
int object_punch(const struct object *obj, off_t offset, off_t length);

/* After EBUSY, pauses and returns true for a while: a dead process can leave its mappings late. */
bool still_busy(int *retries);

/* Mounts @type with @options on a new directory, whose name it stores. */
int mount_create(char dir[32], const char *type, const char *options);
int mount_destroy(const char *dir);

/* One ioctl on the control node. */
int control_ioctl(unsigned long request, void *arg);
int node_create(uint64_t size, unsigned int flags);
int node_destroy(int node);
int node_open(int node, int flags);
int fd_create(uint64_t size, unsigned int flags);
/* Opens @fd's file again, through /proc/self/fd. */
int fd_reopen(int fd, int flags);

/* Any ioctl that takes struct altmmap_flags. */
int ioc_flags(int fd, unsigned long request, unsigned int flags);
int ioc_resize(int fd, uint64_t size);
int ioc_reserve(int fd, uint64_t offset, uint64_t length);
int ioc_punch(int fd, uint64_t offset, uint64_t length);
/* Aborts the test if the ioctl fails. */
struct altmmap_info ioc_info(int fd);

#define WAY_VARIANT(fixture, name, way_, mode_) \
	FIXTURE_VARIANT_ADD(fixture, name) { .way = (way_), .mode = (mode_) }

/* Every way in, in one mode. */
#define MODE_VARIANTS(fixture, suffix, mode)			\
	WAY_VARIANT(fixture, node##suffix, WAY_NODE, mode);	\
	WAY_VARIANT(fixture, fd##suffix, WAY_FD, mode);		\
	WAY_VARIANT(fixture, mount##suffix, WAY_MOUNT, mode)

/* One way in, in every mode. */
#define WAY_VARIANTS(fixture, name, way)				\
	WAY_VARIANT(fixture, name, way, 0);				\
	WAY_VARIANT(fixture, name##_huge, way, ALTMMAP_HUGE);		\
	WAY_VARIANT(fixture, name##_untracked, way, ALTMMAP_UNTRACKED)

#define DEFAULT_VARIANTS(fixture)	MODE_VARIANTS(fixture, /* none */, 0)
#define HUGE_VARIANTS(fixture)		MODE_VARIANTS(fixture, _huge, ALTMMAP_HUGE)
#define UNTRACKED_VARIANTS(fixture)	MODE_VARIANTS(fixture, _untracked, ALTMMAP_UNTRACKED)
#define CLONE_VARIANT(fixture)		WAY_VARIANT(fixture, clone, WAY_FD, ALTMMAP_CLONE)
#define CONTROL_VARIANT(fixture)	WAY_VARIANT(fixture, tmpfs, WAY_TMPFS, 0)

/* The ways in that are regular files. */
#define REGULAR_VARIANTS(fixture) \
	WAY_VARIANTS(fixture, fd, WAY_FD); WAY_VARIANTS(fixture, mount, WAY_MOUNT)

/* The modes with write notification. */
#define TRACKED_VARIANTS(fixture)	DEFAULT_VARIANTS(fixture); HUGE_VARIANTS(fixture)
#define ALTMMAP_VARIANTS(fixture)	TRACKED_VARIANTS(fixture); UNTRACKED_VARIANTS(fixture)
#define ALL_VARIANTS(fixture)		CONTROL_VARIANT(fixture); ALTMMAP_VARIANTS(fixture)

/* For tests that do not count on a new object's having no pages. */
#define TRACKED_AND_CLONE(fixture)	TRACKED_VARIANTS(fixture); CLONE_VARIANT(fixture)
#define ALL_AND_CLONE(fixture)		ALL_VARIANTS(fixture); CLONE_VARIANT(fixture)

/* Gives a fixture variant->way and variant->mode, and one of the lists above. */
#define OBJECT_VARIANTS(fixture, variants)	\
	FIXTURE_VARIANT(fixture) {		\
		enum way way;			\
		unsigned int mode;		\
	};					\
	variants(fixture)

/*
 * A whole fixture, with self->obj of OBJECT_SIZE. The parent tears it down, so
 * that happens after a failure or a crash too, and the test need not close or
 * unmap anything.
 */
#define OBJECT_FIXTURE(fixture, variants)					\
	FIXTURE(fixture) {							\
		struct object obj;						\
	};									\
	OBJECT_VARIANTS(fixture, variants);					\
	FIXTURE_SETUP(fixture)							\
	{									\
		REQUIRE_MODE(variant->mode);					\
		ASSERT_OK(object_create(&self->obj, variant->way, variant->mode, \
					OBJECT_SIZE));				\
	}									\
	FIXTURE_TEARDOWN_PARENT(fixture)					\
	{									\
		EXPECT_OK(object_destroy(&self->obj));				\
	}									\
	FIXTURE_DATA(fixture)

#endif
