/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_SUPER_H
#define ALTMMAP_SUPER_H

int altmmap_fs_init(void);
void altmmap_fs_exit(void);

#endif
