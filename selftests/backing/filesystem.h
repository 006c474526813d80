/* SPDX-License-Identifier: GPL-2.0 */
/* Small filesystems of each kind, on loop devices. Errors are as in fixture.h. */
#ifndef SELFTESTS_FILESYSTEM_H
#define SELFTESTS_FILESYSTEM_H

#include "lib/backed.h"

/* The overlay's layers are on an ext4 of its own. */
enum fs { ON_EXT4, ON_XFS, ON_BTRFS, ON_OVERLAY, ON_NO_EXTENTS, ON_VFAT, FS_KINDS };

/* For REQUIRE(). */
unsigned int fs_needs(enum fs fs);
/* Sizes and formats an empty file. */
int fs_format(enum fs fs, int image);
/* For ON_OVERLAY, mounts only what is beneath it. */
int fs_mount(enum fs fs, int image, const char *dir);

/*
 * Where this program has such a filesystem, or NULL. The first case that asks
 * makes it, and it lasts until the program exits.
 */
const char *fs_dir(enum fs fs);
/* Opens a file in fs_dir(), but beneath any overlay. */
int fs_open_real(const char *path, int flags);

#define FS_VARIANT(fixture, name, kind)	FIXTURE_VARIANT_ADD(fixture, name) { .fs = (kind) }

/* Gives a fixture variant->fs. scripts/test knows these names. */
#define FS_VARIANTS(fixture)			\
	FIXTURE_VARIANT(fixture) {		\
		enum fs fs;			\
	};					\
	FS_VARIANT(fixture, ext4, ON_EXT4);	\
	FS_VARIANT(fixture, xfs, ON_XFS);	\
	FS_VARIANT(fixture, btrfs, ON_BTRFS);	\
	FS_VARIANT(fixture, overlay, ON_OVERLAY)

/* In a setup: makes self->b on variant->fs. */
#define FS_SETUP(size) do {						\
	REQUIRE(fs_needs(variant->fs));					\
	ASSERT_NE(NULL, fs_dir(variant->fs));				\
	ASSERT_OK(backed_create(&self->b, fs_dir(variant->fs), size));	\
} while (0)

/* As BACKED_FIXTURE(), on each of FS_VARIANTS(). */
#define FS_FIXTURE(fixture, pages)			\
	FIXTURE(fixture) {				\
		struct backed b;			\
	};						\
	FS_VARIANTS(fixture);				\
	FIXTURE_SETUP(fixture)				\
	{						\
		FS_SETUP((pages) * PAGE);		\
	}						\
	FIXTURE_TEARDOWN_PARENT(fixture)		\
	{						\
		EXPECT_OK(max_memory_restore());	\
		EXPECT_OK(backed_remove(&self->b));	\
	}						\
	struct backed

#endif
