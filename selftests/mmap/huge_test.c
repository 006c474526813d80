// SPDX-License-Identifier: GPL-2.0
/* Huge mode: where it uses PMD-sized folios, and that no program can tell but by speed. */
#include <kselftest_harness.h>
#include <sys/prctl.h>

#include "lib/mapping.h"

#define PMD		huge_size()
#define THP_ENABLED	"/sys/kernel/mm/transparent_hugepage/enabled"

#define EXPECT_FOLIOS(huge, base, fallbacks) do {				\
	struct altmmap_info info_ = ioc_info(self->obj.fd);			\
										\
	EXPECT_EQ(huge, info_.huge_pages);					\
	EXPECT_EQ((huge) * PMD / PAGE + (base), info_.resident_pages);		\
	EXPECT_EQ(fallbacks, info_.huge_fallbacks);				\
} while (0)

#define ANY_HUGE_VARIANTS(fixture)	\
	HUGE_VARIANTS(fixture);		\
	MODE_VARIANTS(fixture, _huge_untracked, ALTMMAP_HUGE | ALTMMAP_UNTRACKED)

FIXTURE(huge) {
	struct object obj;
	char thp[16];
};

OBJECT_VARIANTS(huge, ANY_HUGE_VARIANTS);

FIXTURE_SETUP(huge)
{
	char choices[64];

	REQUIRE_MODE(variant->mode);
	ASSERT_OK(read_text(choices, sizeof(choices), THP_ENABLED));
	strcpy(self->thp, strtok(strchr(choices, '['), "[]"));
	ASSERT_OK(object_create(&self->obj, variant->way, variant->mode, OBJECT_SIZE));
	EXPECT_OK(write_text("madvise", THP_ENABLED));
}

FIXTURE_TEARDOWN_PARENT(huge)
{
	EXPECT_OK(write_text(self->thp, THP_ENABLED));
	EXPECT_OK(max_memory_restore());
	EXPECT_OK(object_destroy(&self->obj));
}

TEST_F(huge, one_fault_maps_a_pmd)
{
	char *p = map_shared(&self->obj);

	REQUIRE(NEED_PMD_ANYWHERE);
	EXPECT_EQ(0, (uintptr_t)p % PMD);
	touch_pages(p, PMD, 9);
	EXPECT_EQ(0, p[OBJECT_SIZE - 1]);
	EXPECT_FOLIOS(2, 0, 0);
	EXPECT_EQ(OBJECT_SIZE, area_at(p).pmd_mapped);
	EXPECT_EQ(2, ioc_info(self->obj.fd).faults);
	EXPECT_EQ(1, ioc_info(self->obj.fd).write_faults);
}

TEST_F(huge, stays_a_pmd_across_a_sync)
{
	char *p = map_shared(&self->obj);

	p[0] = 1;
	ASSERT_OK(msync(p, OBJECT_SIZE, MS_SYNC));
	touch_pages(p, PMD, 2);
	EXPECT_EQ(PMD, area_at(p).pmd_mapped);
	EXPECT_EQ(variant->mode & ALTMMAP_UNTRACKED ? 1 : 2, ioc_info(self->obj.fd).write_faults);
}

TEST_F(huge, write_and_reserve_allocate_folios)
{
	char *p = map_shared(&self->obj);

	REQUIRE(NEED_PMD_ANYWHERE);
	number_pages(self->obj.fd, 2);
	ASSERT_OK(object_reserve(&self->obj, PMD, PMD));
	EXPECT_FOLIOS(2, 0, 0);
	EXPECT_EQ(2, p[PAGE]);
	EXPECT_EQ(PMD, area_at(p).pmd_mapped);
}

TEST_F(huge, small_mapping_of_a_folio)
{
	char *p = map_shared(&self->obj);
	char *small = map_range(self->obj.fd, PMD - PAGE, 2 * PAGE, PROT_RW, MAP_SHARED);

	p[PMD - 1] = 1;
	p[PMD] = 2;
	EXPECT_EQ(2, ++small[PAGE - 1]);
	EXPECT_EQ(3, ++small[PAGE]);
	EXPECT_EQ(3, p[PMD]);
	EXPECT_FOLIOS(2, 0, 0);
}

TEST_F(huge, range_across_the_end_gets_base_pages)
{
	char *p = map_shared(&self->obj);

	ASSERT_OK(object_resize(&self->obj, OBJECT_SIZE - PAGE));
	p[0] = 9;
	p[PMD] = 9;
	EXPECT_FOLIOS(1, 1, 0);
	EXPECT_LOAD_SIGBUS(p + OBJECT_SIZE - PAGE);

	ASSERT_OK(object_resize(&self->obj, OBJECT_SIZE));
	p[OBJECT_SIZE - 1] = 9;
	EXPECT_FOLIOS(1, 2, 0);
}

TEST_F(huge, shrink_into_a_folio_is_exact)
{
	char *p = map_shared(&self->obj), *fresh = map_shared(&self->obj);
	off_t end = 3 * PAGE + 5;

	memset(p, 9, PMD);
	ASSERT_OK(object_resize(&self->obj, end));
	EXPECT_FOLIOS(0, 4, 0);
	/* A fault within the size must not bring back the PMD. */
	EXPECT_EQ(0, try_store(p, 9).signo);
	EXPECT_EQ(9, fresh[0]);
	EXPECT_STORE_SIGBUS(p + 4 * PAGE);
	EXPECT_LOAD_SIGBUS(fresh + 4 * PAGE);
	EXPECT_LOAD_SIGBUS(fresh + PMD - 1);

	ASSERT_OK(object_resize(&self->obj, OBJECT_SIZE));
	EXPECT_TRUE(all_bytes(p, 9, end));
	EXPECT_TRUE(all_bytes(p + end, 0, PMD - end));
}

TEST_F(huge, punch_splits_a_folio_to_free_its_pages)
{
	char *p = map_shared(&self->obj);

	memset(p, 9, OBJECT_SIZE);
	ASSERT_OK(object_punch(&self->obj, 1, OBJECT_SIZE - 2));
	EXPECT_FOLIOS(0, 2, 0);
	EXPECT_EQ(9, p[0]);
	EXPECT_TRUE(all_bytes(p + 1, 0, OBJECT_SIZE - 2));
	EXPECT_EQ(9, p[OBJECT_SIZE - 1]);
	ASSERT_OK(object_punch(&self->obj, 0, PMD + 1));
	EXPECT_FOLIOS(0, PMD / PAGE, 0);
}

TEST_F(huge, private_mapping_copies_base_pages)
{
	char *shared = map_shared(&self->obj), *p = map_private(&self->obj);

	shared[0] = 1;
	EXPECT_EQ(1, p[0]);
	p[PAGE] = 9;
	touch_pages(shared, 3 * PAGE, 2);
	EXPECT_EQ(2, p[0]);
	EXPECT_EQ(9, p[PAGE]);
	EXPECT_EQ(2, p[2 * PAGE]);
}

TEST_F(huge, falls_back_without_room)
{
	ASSERT_OK(max_memory_leave(PMD - PAGE));
	touch_pages(map_shared(&self->obj), 2 * PAGE, 9);
	EXPECT_FOLIOS(0, 2, 1);
}

TEST_F(huge, falls_back_under_madv_nohugepage)
{
	char *p = map_shared(&self->obj);

	ASSERT_OK(madvise(p, PMD, MADV_NOHUGEPAGE));
	p[0] = 9;
	p[PMD] = 9;
	EXPECT_FOLIOS(1, 1, 1);
}

TEST_F(huge, falls_back_with_thp_off_for_the_process)
{
	ASSERT_OK(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0));
	map_shared(&self->obj)[0] = 9;
	EXPECT_FOLIOS(0, 1, 1);
}

TEST_F(huge, falls_back_with_thp_off)
{
	ASSERT_OK(write_text("never", THP_ENABLED));
	map_shared(&self->obj)[0] = 9;
	/* Older kernels keep that setting from modules. */
	if (kernel_at_least(6, 7))
		EXPECT_FOLIOS(0, 1, 1);
	else
		EXPECT_FOLIOS(1, 0, 0);
}

TEST_HARNESS_MAIN
