/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_FAULT_H
#define ALTMMAP_FAULT_H

#include "store/object.h"

vm_fault_t altmmap_fault(struct vm_fault *vmf);
vm_fault_t altmmap_huge_fault(struct vm_fault *vmf, altmmap_fault_order_t order);
vm_fault_t altmmap_page_mkwrite(struct vm_fault *vmf);

static inline struct altmmap_object *altmmap_vma_object(struct vm_area_struct *vma)
{
	return vma->vm_file->private_data;
}

#endif
