// SPDX-License-Identifier: GPL-2.0
/*
 * Many processes race everything there is on one object, in each mode in turn.
 * Some modes also go without any observer, and with too little room under
 * max_memory, size= or a cgroup's limit.
 * Then the threads of one process do, which share page tables and TLB entries,
 * on snapshots and on a family of clones.
 *
 * ALTMMAP_TORTURE_SECONDS is the time for all of that together.
 * ALTMMAP_SEED repeats the choices, though not how they interleave.
 */

#include <kselftest_harness.h>

#include "torture.h"

#define PREEMPT_PATH	"/sys/kernel/debug/sched/preempt"
#define TAINT_BAD_PAGE	(1 << 5)

static char old_preemption[16];
static pid_t harness;

/* A race that is a few instructions wide needs a task to be stopped in the middle of it. */
static void __attribute__((constructor)) preempt_fully(void)
{
	char modes[64];

	harness = getpid();
	if (read_text(modes, sizeof(modes), PREEMPT_PATH) > 0 && strchr(modes, '(') &&
	    sscanf(strchr(modes, '('), "(%15[a-z]", old_preemption) == 1)
		write_text("full", PREEMPT_PATH);
}

static void __attribute__((destructor)) preempt_as_before(void)
{
	if (getpid() == harness && old_preemption[0])
		write_text(old_preemption, PREEMPT_PATH);
}

/* For each of the three parts. */
static unsigned long milliseconds(void)
{
	static unsigned long seconds;

	if (!seconds)
		seconds = setting("ALTMMAP_TORTURE_SECONDS", debug_kernel() ? 90 : 24);
	return seconds * 1000 / 3;
}

#define BATCHED_SUBJECTS(fixture)			\
	WAY_VARIANT(fixture, node, WAY_NODE, 0);	\
	WAY_VARIANT(fixture, mount, WAY_MOUNT, 0)

#define TIGHT_SUBJECTS(fixture) \
	BATCHED_SUBJECTS(fixture); WAY_VARIANT(fixture, fd_untracked, WAY_FD, ALTMMAP_UNTRACKED)

#define NR_RUNS		(NR_SUBJECTS + 2 + 3 + 1 + 2)
#define RUN_TIMEOUT	(TEST_TIMEOUT_DEFAULT + milliseconds() / 1000 / NR_RUNS)

static void survives(struct __test_metadata *_metadata, struct object *obj, enum way way,
		     unsigned int mode, enum torture_phase phase)
{
	int file;

	ASSERT_OK(subject_create(obj, way, mode, torture_span(mode), &file));
	EXPECT_TRUE(torture_run(obj, file, phase, test_seed(), milliseconds() / NR_RUNS));
}

SUBJECT_FIXTURE(torture, EVERY_SUBJECT);

TEST_F_TIMEOUT(torture, data_and_memory_survive, RUN_TIMEOUT)
{
	survives(_metadata, &self->obj, variant->way, variant->mode, PHASE_OBSERVED);
}

SUBJECT_FIXTURE(unobserved, BATCHED_SUBJECTS);

TEST_F_TIMEOUT(unobserved, data_and_memory_survive, RUN_TIMEOUT)
{
	survives(_metadata, &self->obj, variant->way, variant->mode, PHASE_UNOBSERVED);
}

SUBJECT_FIXTURE(tight, TIGHT_SUBJECTS);

TEST_F_TIMEOUT(tight, data_and_memory_survive, RUN_TIMEOUT)
{
	survives(_metadata, &self->obj, variant->way, variant->mode, PHASE_TIGHT);
}

#define FULL_SUBJECTS(fixture) WAY_VARIANT(fixture, mount, WAY_MOUNT, 0)

SUBJECT_FIXTURE(full, FULL_SUBJECTS);

TEST_F_TIMEOUT(full, data_and_memory_survive, RUN_TIMEOUT)
{
	survives(_metadata, &self->obj, variant->way, variant->mode, PHASE_FULL);
}

#define STARVED_SUBJECTS(fixture) \
	FULL_SUBJECTS(fixture); WAY_VARIANT(fixture, backed, WAY_NODE, ALTMMAP_BACKED)

SUBJECT_FIXTURE(starved, STARVED_SUBJECTS);

TEST_F_TIMEOUT(starved, data_and_memory_survive, RUN_TIMEOUT)
{
	REQUIRE(NEED_MEMCG);
	survives(_metadata, &self->obj, variant->way, variant->mode, PHASE_STARVED);
}

#define THREAD_SUBJECTS(fixture) \
	WAY_VARIANT(fixture, node, WAY_NODE, 0); WAY_VARIANT(fixture, huge, WAY_MOUNT, ALTMMAP_HUGE)

SUBJECT_FIXTURE(threads, THREAD_SUBJECTS);

TEST_F_TIMEOUT(threads, snapshots_are_one_instant_for_good, TEST_TIMEOUT_DEFAULT + milliseconds() / 1000)
{
	long long tainted = read_number("/proc/sys/kernel/tainted");

	ASSERT_OK(object_create(&self->obj, variant->way, variant->mode, THREADS_SPAN));
	EXPECT_EQ(0, IN_CHILD(torture_threads(&self->obj, test_seed(), milliseconds() / 2)));
	EXPECT_EQ(0, read_number("/proc/sys/kernel/tainted") & ~tainted & TAINT_BAD_PAGE);
}

#define FAMILY_SUBJECTS(fixture)				\
	WAY_VARIANT(fixture, mount, WAY_MOUNT, 0);		\
	WAY_VARIANT(fixture, huge, WAY_MOUNT, ALTMMAP_HUGE);	\
	WAY_VARIANT(fixture, backed, WAY_NODE, ALTMMAP_BACKED)

SUBJECT_FIXTURE(family, FAMILY_SUBJECTS);

TEST_F_TIMEOUT(family, each_clone_has_its_own_writes_alone, TEST_TIMEOUT_DEFAULT + milliseconds() / 1000)
{
	int file;

	ASSERT_OK(subject_create(&self->obj, variant->way, variant->mode, FAMILY_SPAN, &file));
	EXPECT_EQ(0, IN_CHILD(torture_clones(&self->obj, test_seed(), milliseconds() / 3)));
}

TEST_HARNESS_MAIN
