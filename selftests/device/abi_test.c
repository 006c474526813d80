// SPDX-License-Identifier: GPL-2.0
/*
 * The ABI as literals, the same for 32- and 64-bit programs. A release may add
 * to this file. If it has to change a line, it has broken its users.
 */
#include <altmmap.h>
#include <kselftest_harness.h>
#include <stddef.h>

#include "lib/require.h"

const bool runs_anywhere = true;

#define STRUCT(name, size, alignment) do {				\
	EXPECT_EQ(size, sizeof(struct altmmap_##name));			\
	EXPECT_EQ(alignment, _Alignof(struct altmmap_##name));		\
} while (0)

#define FIELD(name, field, type, offset) do {						\
	EXPECT_EQ(offset, offsetof(struct altmmap_##name, field));			\
	EXPECT_TRUE(__builtin_types_compatible_p(type,					\
			typeof(((struct altmmap_##name *)NULL)->field)));		\
} while (0)

TEST(constants)
{
	EXPECT_STREQ("/dev/altmmap-control", ALTMMAP_CONTROL_PATH);
	EXPECT_STREQ("/dev/altmmap", ALTMMAP_NODE_PREFIX);
	EXPECT_EQ(0x616c746d, ALTMMAP_SUPER_MAGIC);
	EXPECT_EQ(0x4000000000000, ALTMMAP_MAX_SIZE);
	EXPECT_EQ(1024, ALTMMAP_MAX_NODES);
	EXPECT_EQ(64, ALTMMAP_MAX_USER_NODES);
	EXPECT_EQ(64, ALTMMAP_MAX_TRACKERS);
	EXPECT_EQ(64, ALTMMAP_MAX_SNAPSHOTS);
	EXPECT_EQ(4096, ALTMMAP_MAX_CLONES);
	EXPECT_EQ(256, ALTMMAP_MAX_CLONE_DEPTH);
	EXPECT_EQ(64, ALTMMAP_MAX_RULES);
	EXPECT_EQ(64, ALTMMAP_MAX_ARMED_DIRS);
	EXPECT_EQ(60000, ALTMMAP_MAX_DELAY_MS);
	EXPECT_EQ(16, ALTMMAP_MIN_RESIDENT_PAGES);
	EXPECT_EQ(0x1, ALTMMAP_HUGE);
	EXPECT_EQ(0x2, ALTMMAP_UNTRACKED);
	EXPECT_EQ(0x4, ALTMMAP_READONLY);
	EXPECT_EQ(0x8, ALTMMAP_SNAPSHOT);
	EXPECT_EQ(0x10, ALTMMAP_BACKED);
	EXPECT_EQ(0x20, ALTMMAP_TRANSACTIONAL);
	EXPECT_EQ(0x40, ALTMMAP_CLONE);
	EXPECT_EQ(0x80000000, ALTMMAP_ATTACH_ADOPT);
	EXPECT_EQ(0x1, ALTMMAP_DESTROY_FORCE);
	EXPECT_EQ(0x2, ALTMMAP_DESTROY_REPORT);
	EXPECT_EQ(1, ALTMMAP_LEFT_DROPPED);
	EXPECT_EQ(2, ALTMMAP_LEFT_TORN);
	EXPECT_EQ(1, ALTMMAP_ON_READ);
	EXPECT_EQ(2, ALTMMAP_ON_WRITE);
	EXPECT_EQ(3, ALTMMAP_ON_SYNC);
	EXPECT_EQ(1000000, ALTMMAP_ALWAYS);
	EXPECT_EQ(0x1, ALTMMAP_CUT_HOLD);
	EXPECT_EQ(0, ALTMMAP_POWER_DISARMED);
	EXPECT_EQ(1, ALTMMAP_POWER_ARMED);
	EXPECT_EQ(2, ALTMMAP_POWER_OFF);
	EXPECT_EQ(0x2, ALTMMAP_CUT_FAIL);
	EXPECT_EQ(0x1, ALTMMAP_RULE_LOSE);
	EXPECT_EQ(0x2, ALTMMAP_RULE_ID);
	EXPECT_EQ(0x7fffffff, ALTMMAP_MAX_RULE_ID);
	EXPECT_EQ(0x1, ALTMMAP_ARM_RECORD);
	EXPECT_EQ(0x2, ALTMMAP_ARM_STRICT);
	EXPECT_EQ(0x1, ALTMMAP_ROLLBACK_IDLE);
	EXPECT_EQ(0x4, ALTMMAP_ARM_TRIAL);
	EXPECT_EQ(0x8, ALTMMAP_ARM_WRITES);
	EXPECT_EQ(0x10, ALTMMAP_ARM_EVICT);
	EXPECT_EQ(0xff0000, ALTMMAP_ARM_LABEL);
	EXPECT_EQ(0x4, ALTMMAP_CUT_FAIL_WRITE);
	EXPECT_EQ(0x8, ALTMMAP_CUT_SHORT_WRITE);
	EXPECT_EQ(0x1, ALTMMAP_FOLLOW_ALL);
	EXPECT_EQ(6, ALTMMAP_EVENT_WRITE);
	EXPECT_EQ(49, ALTMMAP_EVENT_POINT);
	EXPECT_EQ(0x1, ALTMMAP_LOG_SAMPLE);
	EXPECT_EQ(512, ALTMMAP_SECTOR);
	EXPECT_EQ(1, ALTMMAP_EVENT_FILE);
	EXPECT_EQ(2, ALTMMAP_EVENT_SIZE);
	EXPECT_EQ(3, ALTMMAP_EVENT_DATA);
	EXPECT_EQ(4, ALTMMAP_EVENT_HOLE);
	EXPECT_EQ(5, ALTMMAP_EVENT_SAMPLE);
	EXPECT_EQ(16, ALTMMAP_EVENT_FSYNC);
	EXPECT_EQ(17, ALTMMAP_EVENT_FDATASYNC);
	EXPECT_EQ(18, ALTMMAP_EVENT_MSYNC);
	EXPECT_EQ(19, ALTMMAP_EVENT_OSYNC);
	EXPECT_EQ(20, ALTMMAP_EVENT_DIRSYNC);
	EXPECT_EQ(21, ALTMMAP_EVENT_SYNCFS);
	EXPECT_EQ(32, ALTMMAP_EVENT_CREATE);
	EXPECT_EQ(33, ALTMMAP_EVENT_LINK);
	EXPECT_EQ(34, ALTMMAP_EVENT_UNLINK);
	EXPECT_EQ(35, ALTMMAP_EVENT_RENAME);
	EXPECT_EQ(36, ALTMMAP_EVENT_EXCHANGE);
	EXPECT_EQ(48, ALTMMAP_EVENT_INODE);
	EXPECT_EQ(0x1, ALTMMAP_EVENT_CUT);
	EXPECT_EQ(0x2, ALTMMAP_EVENT_FAILED);
}

/* In the encoding that most architectures share. */
TEST(ioctl_numbers)
{
	EXPECT_EQ(0xbc, ALTMMAP_IOC_TYPE);
	EXPECT_EQ(0x4010bc00, ALTMMAP_IOC_CREATE);
	EXPECT_EQ(0x4008bc01, ALTMMAP_IOC_DESTROY);
	EXPECT_EQ(0x4010bc02, ALTMMAP_IOC_CREATE_FD);
	EXPECT_EQ(0x4008bc03, ALTMMAP_IOC_PUBLISH);
	EXPECT_EQ(0x4018bc04, ALTMMAP_IOC_ATTACH);
	EXPECT_EQ(0x4008bc05, ALTMMAP_IOC_CREATE_CLONE);
	EXPECT_EQ(0x8068bc10, ALTMMAP_IOC_INFO);
	EXPECT_EQ(0x4010bc11, ALTMMAP_IOC_RESIZE);
	EXPECT_EQ(0x4018bc12, ALTMMAP_IOC_RESERVE);
	EXPECT_EQ(0x4018bc13, ALTMMAP_IOC_PUNCH);
	EXPECT_EQ(0x4008bc14, ALTMMAP_IOC_GET_FD);
	EXPECT_EQ(0x4008bc15, ALTMMAP_IOC_TRACK);
	EXPECT_EQ(0x4008bc16, ALTMMAP_IOC_SNAPSHOT);
	EXPECT_EQ(0x4008bc17, ALTMMAP_IOC_ROLLBACK);
	EXPECT_EQ(0x4008bc18, ALTMMAP_IOC_EXCLUDE);
	EXPECT_EQ(0x4008bc19, ALTMMAP_IOC_CLONE);
	EXPECT_EQ(0xc020bc20, ALTMMAP_IOC_COLLECT);
	EXPECT_EQ(0x4040bc30, ALTMMAP_IOC_RULE_ADD);
	EXPECT_EQ(0x4008bc31, ALTMMAP_IOC_RULE_CLEAR);
	EXPECT_EQ(0xc058bc32, ALTMMAP_IOC_RULE_INFO);
	EXPECT_EQ(0xc018bc33, ALTMMAP_IOC_RULE_REMOVE);
	EXPECT_EQ(0x4008bc40, ALTMMAP_IOC_ARM);
	EXPECT_EQ(0x4008bc41, ALTMMAP_IOC_DISARM);
	EXPECT_EQ(0x4018bc42, ALTMMAP_IOC_CUT);
	EXPECT_EQ(0x8018bc43, ALTMMAP_IOC_POWER);
	EXPECT_EQ(0xc028bc44, ALTMMAP_IOC_LOG);
	EXPECT_EQ(0x4008bc45, ALTMMAP_IOC_FOLLOW);
}

TEST(layouts)
{
	STRUCT(create, 16, 8);
	FIELD(create, size, __u64, 0);
	FIELD(create, flags, __u32, 8);
	FIELD(create, pad, __u32, 12);

	STRUCT(attach, 24, 8);
	FIELD(attach, max_resident, __u64, 0);
	FIELD(attach, file_fd, __s32, 8);
	FIELD(attach, journal_fd, __s32, 12);
	FIELD(attach, flags, __u32, 16);
	FIELD(attach, pad, __u32, 20);

	STRUCT(destroy, 8, 4);
	FIELD(destroy, node, __u32, 0);
	FIELD(destroy, flags, __u32, 4);

	STRUCT(snapshot_fd, 8, 4);
	FIELD(snapshot_fd, fd, __s32, 0);
	FIELD(snapshot_fd, flags, __u32, 4);

	STRUCT(follow, 8, 4);
	FIELD(follow, fd, __s32, 0);
	FIELD(follow, flags, __u32, 4);

	STRUCT(flags, 8, 4);
	FIELD(flags, flags, __u32, 0);
	FIELD(flags, pad, __u32, 4);

	STRUCT(info, 104, 8);
	FIELD(info, size, __u64, 0);
	FIELD(info, resident_pages, __u64, 8);
	FIELD(info, mappings, __u64, 16);
	FIELD(info, faults, __u64, 24);
	FIELD(info, write_faults, __u64, 32);
	FIELD(info, sigbus, __u64, 40);
	FIELD(info, huge_pages, __u64, 48);
	FIELD(info, huge_fallbacks, __u64, 56);
	FIELD(info, max_resident, __u64, 64);
	FIELD(info, commits, __u64, 72);
	FIELD(info, evictions, __u64, 80);
	FIELD(info, flags, __u32, 88);
	FIELD(info, page_size, __u32, 92);
	FIELD(info, trackers, __u32, 96);
	FIELD(info, snapshots, __u32, 100);

	STRUCT(resize, 16, 8);
	FIELD(resize, size, __u64, 0);
	FIELD(resize, flags, __u32, 8);
	FIELD(resize, pad, __u32, 12);

	STRUCT(extent, 24, 8);
	FIELD(extent, offset, __u64, 0);
	FIELD(extent, length, __u64, 8);
	FIELD(extent, flags, __u32, 16);
	FIELD(extent, pad, __u32, 20);

	STRUCT(range, 16, 8);
	FIELD(range, offset, __u64, 0);
	FIELD(range, length, __u64, 8);

	STRUCT(collect, 32, 8);
	FIELD(collect, ranges, __u64, 0);
	FIELD(collect, size, __u64, 8);
	FIELD(collect, capacity, __u32, 16);
	FIELD(collect, count, __u32, 20);
	FIELD(collect, remaining, __u32, 24);
	FIELD(collect, flags, __u32, 28);

	STRUCT(rule, 64, 8);
	FIELD(rule, offset, __u64, 0);
	FIELD(rule, length, __u64, 8);
	FIELD(rule, skip, __u64, 16);
	FIELD(rule, times, __u64, 24);
	FIELD(rule, seed, __u64, 32);
	FIELD(rule, on, __u32, 40);
	FIELD(rule, probability, __u32, 44);
	FIELD(rule, error, __u32, 48);
	FIELD(rule, delay_ms, __u32, 52);
	FIELD(rule, flags, __u32, 56);
	FIELD(rule, pad, __u32, 60);

	STRUCT(rule_info, 88, 8);
	FIELD(rule_info, index, __u32, 0);
	FIELD(rule_info, flags, __u32, 4);
	FIELD(rule_info, hits, __u64, 8);
	FIELD(rule_info, fired, __u64, 16);
	FIELD(rule_info, rule, struct altmmap_rule, 24);

	STRUCT(rule_remove, 24, 8);
	FIELD(rule_remove, id, __u32, 0);
	FIELD(rule_remove, flags, __u32, 4);
	FIELD(rule_remove, hits, __u64, 8);
	FIELD(rule_remove, fired, __u64, 16);

	STRUCT(cut, 24, 8);
	FIELD(cut, at_sync, __u64, 0);
	FIELD(cut, seed, __u64, 8);
	FIELD(cut, keep_percent, __u32, 16);
	FIELD(cut, flags, __u32, 20);

	STRUCT(power, 24, 8);
	FIELD(power, syncs, __u64, 0);
	FIELD(power, cut_in, __u64, 8);
	FIELD(power, state, __u32, 16);
	FIELD(power, flags, __u32, 20);
	FIELD(power, pad, __u32, 20);

	STRUCT(event, 80, 8);
	FIELD(event, type, __u32, 0);
	FIELD(event, size, __u32, 4);
	FIELD(event, flags, __u32, 8);
	FIELD(event, mode, __u32, 12);
	FIELD(event, uid, __u32, 16);
	FIELD(event, gid, __u32, 20);
	FIELD(event, point, __u64, 24);
	FIELD(event, inode, __u64, 32);
	FIELD(event, offset, __u64, 40);
	FIELD(event, length, __u64, 48);
	FIELD(event, dir, __u64, 56);
	FIELD(event, to_dir, __u64, 64);
	FIELD(event, replaced, __u64, 72);

	STRUCT(log, 40, 8);
	FIELD(log, buffer, __u64, 0);
	FIELD(log, offset, __u64, 8);
	FIELD(log, length, __u64, 16);
	FIELD(log, size, __u64, 24);
	FIELD(log, flags, __u32, 32);
	FIELD(log, pad, __u32, 36);
}

TEST_HARNESS_MAIN
