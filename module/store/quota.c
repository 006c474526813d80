// SPDX-License-Identifier: GPL-2.0
/* The limits on memory: max_memory for all stores, and size= for a mount. */

#include <linux/ctype.h>
#include <linux/minmax.h>
#include <linux/mm.h>
#include <linux/sizes.h>
#include <linux/string.h>
#include <altmmap.h>

#include "store/quota.h"

struct altmmap_quota altmmap_memory;
static bool (*reclaimer)(unsigned long nr) __ro_after_init;

/* The power of two that "M", "MB", "MiB", "B" or "" stands for; or -1. A newline may follow. */
static int unit_shift(const char *text)
{
	static const char units[] = "KMGTPE";
	const char *unit;

	if (*text == ' ' && isalpha(text[1]))
		text++;
	unit = *text ? strchr(units, toupper(*text)) : NULL;
	if (unit)
		text += strncasecmp(text + 1, "iB", 2) ? 1 : 2;
	if (toupper(*text) == 'B')
		text++;
	if (!sysfs_streq(text, ""))
		return -1;
	return unit ? 10 * (unit - units + 1) : 0;
}

/*
 * The sizes that altmmapctl takes: 4096, 64k, 64MiB, 1.5G, 0x1000. A fraction is rounded
 * down to a byte. Unlike memparse(), this refuses overflow, an empty string and trailing junk.
 */
int altmmap_parse_size(const char *text, u64 *size)
{
	bool hex = !strncasecmp(text, "0x", 2);
	const char *digits = hex ? text + 2 : text;
	u64 value = 0, part = 0;
	size_t decimals = 0;
	int shift;

	for (text = digits; hex ? isxdigit(*text) : isdigit(*text); text++) {
		value = value * (hex ? 16 : 10) + (isdigit(*text) ? *text - '0' :
								    tolower(*text) - 'a' + 10);
		value = min_t(u64, value, ALTMMAP_MAX_SIZE + 1);
	}
	if (!hex && *text == '.')
		decimals = strspn(text + 1, "0123456789");
	shift = unit_shift(decimals ? text + 1 + decimals : text);
	if (shift < 0 || (decimals ? !shift : text == digits))
		return -EINVAL;
	if (value > ALTMMAP_MAX_SIZE >> shift)
		return -ERANGE;

	for (; decimals; decimals--)
		part = (part + ((u64)(text[decimals] - '0') << shift)) / 10;
	value = (value << shift) + part;
	if (value > ALTMMAP_MAX_SIZE)
		return -ERANGE;
	*size = value;
	return 0;
}

static unsigned long quota_room(const struct altmmap_quota *quota)
{
	unsigned long limit = READ_ONCE(quota->limit), used = atomic_long_read(&quota->used);

	return limit > used ? limit - used : 0;
}

unsigned long altmmap_quota_room(const struct altmmap_quota *quota)
{
	return min(quota_room(&altmmap_memory), quota ? quota_room(quota) : ULONG_MAX);
}

/* @reclaim frees pages under max_memory that can be loaded again. */
void __init altmmap_set_reclaimer(bool (*reclaim)(unsigned long nr))
{
	reclaimer = reclaim;
}

/* Try for room for @nr more pages. True if a charge is worth a try. */
bool altmmap_make_room(struct altmmap_quota *quota, unsigned long nr)
{
	if (quota && !quota_room(quota))
		return false;
	return quota_room(&altmmap_memory) >= nr || reclaimer(nr);
}

/* Never overshoots, not even briefly: that would fail someone else's charge. */
static bool quota_take(struct altmmap_quota *quota, unsigned long nr, unsigned long slack)
{
	unsigned long limit = READ_ONCE(quota->limit);
	long used = atomic_long_read(&quota->used);

	do {
		if (used + nr > limit && used + nr - limit > slack)
			return false;
	} while (!atomic_long_try_cmpxchg(&quota->used, &used, used + nr));
	return true;
}

/* altmmap_quota_charge() for @nr pages, which makes no room and does not sleep. */
int altmmap_quota_try(struct altmmap_quota *quota, unsigned long nr, unsigned long slack)
{
	if (quota && !quota_take(quota, nr, slack))
		return -ENOSPC;
	if (quota_take(&altmmap_memory, nr, slack))
		return 0;
	if (quota)
		atomic_long_sub(nr, &quota->used);
	return -ENOSPC;
}

/* Charge one page. If no room can be made, the limits may end up exceeded by @slack pages. */
int altmmap_quota_charge(struct altmmap_quota *quota, unsigned long slack)
{
	while (altmmap_quota_try(quota, 1, 0))
		if (!altmmap_make_room(quota, 1))
			return altmmap_quota_try(quota, 1, slack);
	return 0;
}

void altmmap_quota_uncharge(struct altmmap_quota *quota, unsigned long nr)
{
	atomic_long_sub(nr, &altmmap_memory.used);
	if (quota)
		atomic_long_sub(nr, &quota->used);
}

/* Pages change hands, whether @to has room or not. */
void altmmap_quota_move(struct altmmap_quota *from, struct altmmap_quota *to, unsigned long nr)
{
	if (from && from != to)
		atomic_long_sub(nr, &from->used);
	if (to && from != to)
		atomic_long_add(nr, &to->used);
}

void altmmap_overhead_add(struct altmmap_quota *quota, long bytes)
{
	atomic_long_add(bytes, &altmmap_memory.overhead);
	if (quota)
		atomic_long_add(bytes, &quota->overhead);
}

static bool overhead_fits(const struct altmmap_quota *quota)
{
	unsigned long pages = atomic_long_read(&quota->overhead) >> PAGE_SHIFT;

	return pages < max(READ_ONCE(quota->limit) / 2, SZ_1M / PAGE_SIZE);
}

/* May the overhead grow? Ordinary sharing takes a hundredth of the pages; it may take half. */
int altmmap_overhead_check(const struct altmmap_quota *quota)
{
	return overhead_fits(&altmmap_memory) && (!quota || overhead_fits(quota)) ? 0 : -ENOSPC;
}

/* Is @quota itself, whatever max_memory says, past one of its limits? */
bool altmmap_quota_exceeded(const struct altmmap_quota *quota)
{
	return atomic_long_read(&quota->used) > READ_ONCE(quota->limit) || !overhead_fits(quota);
}
