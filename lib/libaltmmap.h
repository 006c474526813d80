/* SPDX-License-Identifier: GPL-2.0 */
/*
 * One function for each ioctl of altmmap, and one to attach a file by its path; see libaltmmap(3).
 *
 * All return -1 and set errno on failure, and otherwise 0 unless it says below.
 * A struct comes with its sizeof, so that it can grow without breaking callers.
 */
#ifndef LIBALTMMAP_H
#define LIBALTMMAP_H

#include <altmmap.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Returns the descriptor that the next seven take. */
int altmmap_open_control(void);

/* These return the N of a new /dev/altmmapN. */
int altmmap_create_node(int control, __u64 size, __u32 flags);
int altmmap_attach_file(int control, const struct altmmap_attach *attach, size_t size);
/* Opens or creates the journal too. On failure, a non-NULL @message gets the cause, to free(). */
int altmmap_attach_path(int control, const char *path, __u32 flags, __u64 max_resident,
			char **message);
int altmmap_publish(int control, int snapshot);
int altmmap_create_clone(int control, int fd);
/* With ALTMMAP_DESTROY_REPORT, returns a sum of ALTMMAP_LEFT_DROPPED and ALTMMAP_LEFT_TORN. */
int altmmap_destroy_node(int control, __u32 node, __u32 flags);

/* These return a new descriptor, which is close-on-exec. */
int altmmap_create_fd(int control, __u64 size, __u32 flags);
int altmmap_get_fd(int fd, __u32 flags);
int altmmap_track(int fd);
int altmmap_snapshot(int fd);
int altmmap_clone(int fd);

int altmmap_get_info(int fd, struct altmmap_info *info, size_t size);
int altmmap_set_size(int fd, __u64 size);
int altmmap_reserve(int fd, __u64 offset, __u64 length);
int altmmap_punch(int fd, __u64 offset, __u64 length);
int altmmap_rollback(int fd, int snapshot);
int altmmap_rollback_flags(int fd, int snapshot, __u32 flags);
int altmmap_exclude(int fd);

/* Returns how many ranges it filled in. @remaining and @object_size may be NULL. */
int altmmap_collect_ranges(int tracker, struct altmmap_range *ranges, __u32 capacity,
			   __u32 *remaining, __u64 *object_size);

/* On an object, or on the root directory of a mount. With ALTMMAP_RULE_ID, returns the rule's id. */
int altmmap_add_rule(int fd, const struct altmmap_rule *rule, size_t size);
/* @hits and @fired get the rule's final counts, and may be NULL. */
int altmmap_remove_rule(int fd, __u32 id, __u64 *hits, __u64 *fired);
int altmmap_clear_rules(int fd);
int altmmap_get_rule(int fd, struct altmmap_rule_info *info, size_t size);

/* On an object, or on any directory of a mount. */
int altmmap_arm(int fd, __u32 flags);
int altmmap_disarm(int fd);
int altmmap_cut_power(int fd, const struct altmmap_cut *cut, size_t size);
int altmmap_get_power(int fd, struct altmmap_power *power, size_t size);
int altmmap_read_log(int fd, struct altmmap_log *log, size_t size);
int altmmap_follow_output(int fd, int output, __u32 flags);

#ifdef __cplusplus
}
#endif

#endif
