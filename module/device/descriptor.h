/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_DESCRIPTOR_H
#define ALTMMAP_DESCRIPTOR_H

#include "store/object.h"

struct inode *altmmap_unnamed_inode(loff_t size, u32 flags);
int altmmap_unnamed_fd(struct inode *inode, fmode_t mode);
int altmmap_unnamed_reopen(struct file *file, fmode_t mode);

int altmmap_unnamed_init(void);
void altmmap_unnamed_exit(void);

#endif
