/* SPDX-License-Identifier: GPL-2.0 */
#ifndef VALUES_H
#define VALUES_H

#include <altmmap.h>

#include "common/options.h"

#define ANY_NUMBER	(~0ULL)

/* A bad value is a usage error. An option that was not given is 0, or @absent. */
__u64 size_value(const struct option *option);
__u64 number_value(const struct option *option, __u64 min, __u64 max, __u64 absent);
__u32 percent_value(const struct option *option);
__u32 probability_value(const struct option *option);
__u32 errno_value(const struct option *option);
struct altmmap_range range_value(const struct option *option);

/* Both return a buffer that the next call reuses. */
const char *size_name(__u64 size);
const char *errno_name(int error);

#endif
