/* SPDX-License-Identifier: GPL-2.0 */
/* A file, its journal and the node over them. Errors are as in fixture.h. */
#ifndef SELFTESTS_BACKED_H
#define SELFTESTS_BACKED_H

#include "fixture.h"

struct backed {
	char dir[128], file_path[160], journal_path[168];
	off_t size;		/* as created */
	int file, journal;	/* read-write */
	int node;		/* -1 unless attached */
	int fd;			/* of the node */
	char *map;		/* shared, of @size bytes */
};

/* Every byte of a page of a new file; never zero, and below any letter. */
static inline int backed_byte(off_t page)
{
	return 1 + page % 61;
}

/* Makes both files in a new directory in @parent, or in scratch_dir() if that is NULL. */
int backed_create(struct backed *b, const char *parent, off_t size);
int backed_open_files(struct backed *b);
void backed_close_files(struct backed *b);
/* A new file beside them, without a name. Overlays have O_TMPFILE only since Linux 6.10. */
int backed_spare_file(const struct backed *b);
/* Another name in their directory. It lasts until the next call. */
const char *backed_path(const struct backed *b, const char *name);
/* Detaches by force and deletes the directory. It closes nothing, so any process may. */
int backed_remove(struct backed *b);

/* Returns the node's number. */
int attach_fds(int file, int journal, unsigned int flags, uint64_t max_resident);
int backed_attach(struct backed *b, unsigned int flags, uint64_t max_resident);
/* Attaches, opens @fd and maps @map. */
int backed_start(struct backed *b, unsigned int flags, uint64_t max_resident);
/* Opens @fd and maps @map, for writing if the node allows it. */
int backed_map(struct backed *b);
void backed_unmap(struct backed *b);
/* Unmaps, closes and destroys the node, with @flags. Returns what the ioctl does. */
int backed_detach(struct backed *b, unsigned int flags);

#define FORCE_AND_REPORT	(ALTMMAP_DESTROY_FORCE | ALTMMAP_DESTROY_REPORT)

/* Whether @length bytes at @offset read as @value. */
bool reads_as(int fd, off_t offset, size_t length, int value);
/* Whether these pages read, or load, as they were created. */
bool reads_as_created(int fd, off_t first, off_t count);
bool loads_as_created(const char *map, off_t first, off_t count);
int write_bytes(int fd, off_t offset, size_t length, int value);

/* A whole fixture: self->b is a file of @pages pages, not yet attached. */
#define BACKED_FIXTURE(fixture, parent, pages)				\
	FIXTURE(fixture) {						\
		struct backed b;					\
	};								\
	FIXTURE_SETUP(fixture)						\
	{								\
		REQUIRE((parent) ? 0 : NEED_DISK);			\
		ASSERT_OK(backed_create(&self->b, parent, (pages) * PAGE)); \
	}								\
	FIXTURE_TEARDOWN_PARENT(fixture)				\
	{								\
		EXPECT_OK(max_memory_restore());			\
		EXPECT_OK(backed_remove(&self->b));			\
	}								\
	struct backed

#endif
