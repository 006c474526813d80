// SPDX-License-Identifier: GPL-2.0
/* Touching a mapping where the object has no bytes. */
#include <kselftest_harness.h>
#include <sched.h>

#include "lib/mapping.h"

#define RACE_ROUNDS	16

OBJECT_FIXTURE(sigbus, ALL_AND_CLONE);

TEST_F(sigbus, past_the_end)
{
	static const int kinds[] = { MAP_SHARED, MAP_PRIVATE };

	for (int i = 0; i < ARRAY_SIZE(kinds); i++) {
		char *end = map_range(self->obj.fd, 0, 2 * OBJECT_SIZE, PROT_RW, kinds[i]) +
			    OBJECT_SIZE;

		EXPECT_EQ(0, try_store(end - 1, 9).signo);
		EXPECT_LOAD_SIGBUS(end);
		EXPECT_STORE_SIGBUS(end + PAGE + 7);
	}
	EXPECT_EQ(OBJECT_SIZE, size_of(self->obj.fd));
}

TEST_F(sigbus, begins_after_the_partial_page)
{
	char *p = map_shared(&self->obj);

	ASSERT_OK(object_resize(&self->obj, huge_size() + 1));
	EXPECT_EQ(0, try_store(p + huge_size() + PAGE - 1, 9).signo);
	EXPECT_LOAD_SIGBUS(p + huge_size() + PAGE);
}

TEST_F(sigbus, empty_object_until_it_grows)
{
	char *p;

	ASSERT_OK(object_resize(&self->obj, 0));
	p = map_shared(&self->obj);
	EXPECT_LOAD_SIGBUS(p);
	ASSERT_OK(object_resize(&self->obj, 1));
	EXPECT_EQ(0, try_store(p, 9).signo);
	EXPECT_EQ(9, byte_at(self->obj.fd, 0));
}

TEST_F(sigbus, after_another_process_shrinks)
{
	char *p = map_shared(&self->obj), *copy = map_private(&self->obj);

	touch_pages(p, 4 * PAGE, 9);
	touch_pages(copy, 4 * PAGE, 8);
	p[OBJECT_SIZE - 1] = 9;
	ASSERT_EQ(0, IN_CHILD(object_resize(&self->obj, 2 * PAGE)));

	EXPECT_EQ(9, p[PAGE]);
	EXPECT_EQ(8, copy[PAGE]);
	EXPECT_LOAD_SIGBUS(p + 2 * PAGE);
	EXPECT_STORE_SIGBUS(p + OBJECT_SIZE - 1);
	EXPECT_LOAD_SIGBUS(copy + 2 * PAGE);

	ASSERT_OK(object_resize(&self->obj, OBJECT_SIZE));
	EXPECT_TRUE(all_bytes(p + 2 * PAGE, 0, 2 * PAGE));
	EXPECT_TRUE(all_bytes(copy + 2 * PAGE, 0, 2 * PAGE));
	EXPECT_EQ(0, p[OBJECT_SIZE - 1]);
}

TEST_F(sigbus, kills_by_default)
{
	char *p = map_range(self->obj.fd, OBJECT_SIZE, PAGE, PROT_READ, MAP_SHARED);

	EXPECT_EQ(128 + SIGBUS, IN_CHILD(p[0]));
}

TEST_F(sigbus, is_efault_in_a_system_call)
{
	char *p = map_range(self->obj.fd, OBJECT_SIZE, PAGE, PROT_RW, MAP_SHARED);

	EXPECT_ERRNO(EFAULT, pread(self->obj.fd, p, 1, 0));
	EXPECT_ERRNO(EFAULT, pwrite(self->obj.fd, p, 1, 0));
}

struct race {
	unsigned int shrunk;	/* odd while the object is known to be small */
	unsigned int touches;
	bool stop;
};

#define LOAD(x)	__atomic_load_n(&(x), __ATOMIC_SEQ_CST)
#define BUMP(x)	__atomic_add_fetch(&(x), 1, __ATOMIC_SEQ_CST)

/* An access may go either way, unless the object was small from before it until after. */
static int touch_while_resized(struct race *race, char *p)
{
	for (unsigned int i = 0; !LOAD(race->stop); i++) {
		char *at = p + (1 + i % 7) * PAGE;
		unsigned int before = LOAD(race->shrunk);
		struct fault fault = i % 2 ? try_store(at, 9) : try_load(at);

		if (fault.signo && (fault.signo != SIGBUS || fault.addr != at))
			return 1;
		if (!fault.signo && before % 2 && before == LOAD(race->shrunk))
			return 2;
		BUMP(race->touches);
	}
	return 0;
}

static bool let_it_touch(struct race *race, pid_t child, unsigned int count)
{
	unsigned int start = LOAD(race->touches);
	siginfo_t info = { 0 };

	while (LOAD(race->touches) - start < count && !info.si_pid) {
		sched_yield();
		waitid(P_PID, child, &info, WEXITED | WNOHANG | WNOWAIT);
	}
	return !info.si_pid;
}

TEST_F(sigbus, racing_with_a_shrink)
{
	struct race *race = (void *)map_range(-1, 0, PAGE, PROT_RW, MAP_SHARED | MAP_ANONYMOUS);
	char *p = map_shared(&self->obj);
	pid_t child = child_fork();

	if (!child)
		_exit(touch_while_resized(race, p));
	for (int i = 0; i < RACE_ROUNDS && let_it_touch(race, child, i % 8); i++) {
		ASSERT_OK(object_resize(&self->obj, i % 2 ? PAGE : 0));
		BUMP(race->shrunk);
		let_it_touch(race, child, 8);
		BUMP(race->shrunk);
		ASSERT_OK(object_resize(&self->obj, OBJECT_SIZE));
	}
	__atomic_store_n(&race->stop, true, __ATOMIC_SEQ_CST);
	EXPECT_EQ(0, child_wait(child));
}

TEST_HARNESS_MAIN
