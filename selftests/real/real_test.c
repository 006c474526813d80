// SPDX-License-Identifier: GPL-2.0
/*
 * The crash tester's models against the filesystems that they stand for. Each program runs
 * on altmmap, for a recording, and on the real filesystem over dm-log-writes. Whatever a
 * replay of that log leaves after a mount must be an outcome of the recording in the model.
 */
#include <fcntl.h>
#include <sys/mount.h>
#include <sys/utsname.h>

#include "kselftest_harness.h"
#include "backing/filesystem.h"
#include "proof.h"

#define DEFAULT_STATES	10

#define EXT4	(1U << ON_EXT4)
#define XFS	(1U << ON_XFS)
#define BTRFS	(1U << ON_BTRFS)

/* For each property of docs/models.md that allows a loss, a program and the state that shows it. */
static const struct loss {
	const char *rule;
	unsigned int on;
	const char *program, *state;
} losses[] = {
	{ "order", BTRFS, "unlink g; create h; fsync h", "* g=5000o h= " },
	{ "fsync", EXT4 | XFS | BTRFS, "write f 0 100; commit; unlink g; fsync f",
	  "* f=100A,4900o g=5000o " },
	{ "fdatasync", EXT4, "rename g h; write h 0 100; fdatasync h", "* g=100B,4900o " },
	{ "fdatasync", EXT4 | XFS | BTRFS,
	  "write f 0 100; fdatasync f; unlink g; write f 0 100; fdatasync f",
	  "* f=100D,4900o g=5000o " },
	{ "dirsync_saves_all", XFS, "create b/y; commit; unlink a/x; dirsync b", "* a/x=5000o b/ b/y= *" },
	{ "dirsync_saves_all", BTRFS, "unlink a/x; create b/y; dirsync b", "* a/x=5000o b/ b/y= *" },
	{ "sync_saves_exchange", XFS, "create h; commit; exchange g h; fsync h", "* g=5000o h= " },
	{ "rename_tears", BTRFS, "mkdir a/c; rename g a/c/x; dirsync a", "* a/c/x=5000o * g=5000o " },
	{ "tail_zeroed_apart", BTRFS, "truncate f 1000; truncate f 4096; commit", "* f=4096o *" },
	{ "unnamed_sync_is_void", BTRFS,
	  "tmpfile; append - 100; fsync -; link - h; rename h f; dirsync .", "* f= *" },
	{ "data_waits_for_names", EXT4 | XFS, "rename g h; write f 0 100; writeback f 0 0; flush",
	  "* f=100B,4900o g=5000o " },
	{ "size_waits_for_data", EXT4, "append f 100; commit", "* f=5000o,100z *" },
	{ "size_waits_for_data", BTRFS,
	  "create h; append h 8192; writeback h 4096 4096; flush; commit; commit", "* h=4096z,4096B " },
	{ "grows_by_pages", EXT4 | XFS, "create h; append h 12288; writeback h 0 4096; commit",
	  "* h=[48]???B " },
	{ "grows_by_pages", EXT4 | XFS, "create h; append h 4096; append h 4096; store h 0 100",
	  "* h=100D,3996B " },
	{ "size_waits_for_data", XFS,
	  "create h; append h 4096; append h 4096; writeback h 4096 4096; commit", "* h=4096z,4096C " },
	{ "tears_pages", EXT4 | XFS, "write f 0 4096; writeback f 0 0; flush", "* f=*o,*A,*o g=*" },
	{ "tail_zeroed_apart", EXT4 | XFS, "truncate f 100; writeback f 0 0; flush",
	  "* f=100o,3996z,904o *" },
	{ "failed_sync_drops_size", EXT4 | BTRFS,
	  "create h; fsync h; append h 4096; spoil h; failed-fsync h; fsync h", "* h=4096z " },
	{ "failed_sync_drops_size", XFS,
	  "create h; fsync h; append h 4096; spoil h; failed-fsync h; fsync h", "* h= " },
};

FIXTURE(real) {
	struct proof proof;
};

FIXTURE_VARIANT(real) {
	enum fs fs;
	const char *type;
};

FIXTURE_VARIANT_ADD(real, ext4) { ON_EXT4, "ext4" };
FIXTURE_VARIANT_ADD(real, xfs) { ON_XFS, "xfs" };
FIXTURE_VARIANT_ADD(real, btrfs) { ON_BTRFS, "btrfs" };

FIXTURE_SETUP(real)
{
	struct proof *proof = &self->proof;
	struct utsname kernel;
	int image;

	if (uname(&kernel) || strncmp(kernel.release, "6.12.", 5))
		SKIP(return, "the models stand for Linux 6.12");
	REQUIRE(NEED_DM | NEED_LOG_WRITES | fs_needs(variant->fs));
	/* A few states are for finding regressions, and only a long run is for finding new rules. */
	if (!getenv("ALTMMAP_REAL_STATES"))
		setenv("ALTMMAP_SEED", "1", 0);
	*proof = (struct proof) { variant->type, .random = test_seed() };
	image = memfd_create("image", 0);
	ASSERT_OK(fs_format(variant->fs, image));
	image_read(&proof->empty, image);
	ASSERT_OK(disk_create_over(&proof->disk, image));
	/* The loop device would go away while the disk is broken. */
	ASSERT_OK(open(proof->disk.loop, O_RDONLY));
}

FIXTURE_TEARDOWN_PARENT(real)
{
	if (self->proof.mount[0])
		EXPECT_OK(mount_destroy(self->proof.mount));
	EXPECT_OK(disk_mend(&self->proof.disk));
	EXPECT_OK(disk_destroy(&self->proof.disk));
}

TEST_F_TIMEOUT(real, allows_what_random_programs_leave, 86400)
{
	const char *states = getenv("ALTMMAP_REAL_STATES"), *given = getenv("ALTMMAP_REAL_PROGRAM");
	struct proof *proof = &self->proof;
	struct program program;

	while (proof->states < (states ? atoi(states) : DEFAULT_STATES)) {
		if (given)
			program_parse(&program, given);
		else
			proof_invent(proof, &program);
		proof_run(proof, &program);
	}
	TH_LOG("%s: %d programs, %d states, %d distinct", proof->type, proof->programs, proof->states,
	       proof->distinct);
	EXPECT_EQ(0, proof->forbidden);
}

TEST_F_TIMEOUT(real, shows_the_losses_allowed, 600)
{
	struct program program;

	for (const struct loss *loss = losses; loss < losses + ARRAY_SIZE(losses); loss++) {
		if (!(loss->on & 1U << variant->fs))
			continue;
		program_parse(&program, loss->program);
		EXPECT_TRUE(proof_find(&self->proof, &program, loss->state))
			TH_LOG("the loss that %s allows was not seen", loss->rule);
	}
	EXPECT_EQ(0, self->proof.forbidden);
}

TEST_HARNESS_MAIN
