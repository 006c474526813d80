// SPDX-License-Identifier: GPL-2.0
/*
 * Many processes race everything there is on one object, in each mode in turn.
 *
 * ALTMMAP_TORTURE_SECONDS is the time for all of them together. ALTMMAP_SEED
 * repeats each process's choices, though not how they interleave.
 */

#include <kselftest_harness.h>

#include "lib/torture.h"

static unsigned long milliseconds_each(void)
{
	static unsigned long seconds;

	if (!seconds)
		seconds = setting("ALTMMAP_TORTURE_SECONDS", debug_kernel() ? 60 : 5);
	return seconds * 1000 / NR_SUBJECTS;
}

SUBJECT_FIXTURE(torture, EVERY_SUBJECT);

TEST_F_TIMEOUT(torture, data_and_memory_survive, 120 + milliseconds_each() / 1000)
{
	int file;

	ASSERT_OK(subject_create(&self->obj, variant->way, variant->mode,
				 torture_span(variant->mode), &file));
	EXPECT_TRUE(torture_run(&self->obj, file, test_seed(), milliseconds_each()));
}

TEST_HARNESS_MAIN
