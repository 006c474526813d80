/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_VM_H
#define ALTMMAP_VM_H

#include <linux/fs.h>

int altmmap_mmap(struct file *file, struct vm_area_struct *vma);

#endif
