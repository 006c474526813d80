/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_DESCRIPTOR_H
#define ALTMMAP_DESCRIPTOR_H

#include "store/object.h"

struct inode *altmmap_anon_inode(loff_t size, u32 flags);
int altmmap_anon_fd(struct inode *inode, fmode_t mode);
int altmmap_anon_reopen(struct file *file, fmode_t mode);

int altmmap_anon_init(void);
void altmmap_anon_exit(void);

#endif
