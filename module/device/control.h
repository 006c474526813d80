/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_CONTROL_H
#define ALTMMAP_CONTROL_H

#include <linux/types.h>

int altmmap_control_init(u64 size);
void altmmap_control_exit(void);

#endif
