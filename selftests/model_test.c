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

TEST_F_TIMEOUT(random, agrees_with_the_model, 120 + steps() / 10)
{
	int file;

	ASSERT_OK(subject_create(&self->obj, variant->way, variant->mode, 0, &file));
	ASSERT_TRUE(model_run(&self->obj, file, test_seed(), steps()));
	if (variant->mode & ALTMMAP_HUGE)
		EXPECT_TRUE(model.met_huge);
	if (variant->mode & ALTMMAP_BACKED)
		EXPECT_GT(ioc_info(self->obj.fd).commits, 0);
}

TEST_HARNESS_MAIN
