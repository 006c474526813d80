// SPDX-License-Identifier: GPL-2.0
/*
 * Random operations, compared step by step with a plain model in memory. tmpfs
 * runs those that it has, which keeps the model itself honest.
 *
 * ALTMMAP_SEED repeats a run, and ALTMMAP_MODEL_STEPS makes it longer.
 */

#include <kselftest_harness.h>

#include "model.h"

#define WITH_CONTROL(fixture)	CONTROL_VARIANT(fixture); EVERY_SUBJECT(fixture)

static unsigned long steps(void)
{
	return setting("ALTMMAP_MODEL_STEPS", has_fail_nth() ? 500 : 1200);
}

SUBJECT_FIXTURE(random, WITH_CONTROL);

TEST_F_TIMEOUT(random, agrees_with_the_model, TEST_TIMEOUT_DEFAULT + steps() / 10)
{
	int file;

	ASSERT_OK(subject_create(&self->obj, variant->way, variant->mode, 0, &file));
	ASSERT_TRUE(model_run(&self->obj, file, NULL, test_seed(), steps()));
	if (variant->mode & ALTMMAP_HUGE)
		EXPECT_TRUE(model.met_huge);
	if (model_expects_run())
		EXPECT_TRUE(model.met_run);
	if (variant->mode & ALTMMAP_BACKED)
		EXPECT_GT(ioc_info(self->obj.fd).commits, 0);
}

FIXTURE(bad_disk) {
	struct object obj;
	struct model_disk disk;
	long long used;
};

OBJECT_VARIANTS(bad_disk, BACKED_SUBJECTS);

FIXTURE_SETUP(bad_disk)
{
	REQUIRE(NEED_DM);
	self->used = used_memory();
	ASSERT_OK(model_disk_create(&self->disk, &self->obj, variant->mode));
}

FIXTURE_TEARDOWN_PARENT(bad_disk)
{
	struct altmmap_destroy destroy = { self->obj.node, ALTMMAP_DESTROY_FORCE };

	EXPECT_OK(max_memory_restore());
	EXPECT_OK(memcg_destroy());
	if (self->obj.node >= 0)
		EXPECT_OK(control_ioctl(ALTMMAP_IOC_DESTROY, &destroy));
	EXPECT_OK(disk_destroy(&self->disk.disk));
	EXPECT_EQ(self->used, used_memory_settled(self->used));
}

TEST_F_TIMEOUT(bad_disk, agrees_with_the_model, TEST_TIMEOUT_DEFAULT + steps() / 10)
{
	ASSERT_TRUE(model_run(&self->obj, self->disk.file, &self->disk, test_seed(), steps()));
	EXPECT_TRUE(model.met_full);
	EXPECT_TRUE(model.met_broken);
}

TEST_HARNESS_MAIN
