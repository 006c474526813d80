/* SPDX-License-Identifier: GPL-2.0 */
#ifndef POWER_H
#define POWER_H

#include "common/target.h"

void power_arm(const struct target *target, __u32 flags);
void power_disarm(const struct target *target);
void power_cut(const struct target *target, const struct altmmap_cut *cut);
struct altmmap_power power_state(const struct target *target);

#endif
