/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_IMAGE_H
#define ALTMMAP_IMAGE_H

#include <linux/llist.h>

#include "store/object.h"

/* An object as it once was: the pages saved here, and the live ones otherwise. */
struct altmmap_image {
	struct list_head link;
	struct xarray saved;		/* marked ALTMMAP_SAVED; other slots are spare */
	atomic_long_t copies;
	struct llist_head spares;	/* pages for its next copies */
	loff_t size;
	pgoff_t end;			/* pages from here on are of no interest */
	const struct altmmap_ranges *only; /* nor, if set, are those outside this */
	struct address_space *mapping;	/* where it is mapped, if it can be */
};

#define ALTMMAP_SAVED XA_MARK_0

/* A saved page that was all zeroes, or a hole. */
#define ALTMMAP_ZEROES xa_mk_value(0)
/* One that memory had failed under. */
#define ALTMMAP_POISON xa_mk_value(1)

void altmmap_image_attach(struct altmmap_object *obj, struct altmmap_image *image);
void altmmap_image_detach(struct altmmap_object *obj, struct altmmap_image *image);
void altmmap_image_recycle(struct altmmap_object *obj, struct altmmap_image *image, pgoff_t index);
void altmmap_image_forget(struct altmmap_object *obj, struct altmmap_image *image,
			  pgoff_t start, pgoff_t end);
void altmmap_image_free(struct altmmap_object *obj, struct altmmap_image *image);

struct folio *altmmap_image_lock(struct altmmap_object *obj, struct altmmap_image *image,
				 pgoff_t index);
int altmmap_image_read(struct altmmap_object *obj, struct altmmap_image *image, pgoff_t index,
		       void *page);

bool altmmap_images_share(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
int altmmap_images_save(struct altmmap_object *obj, struct folio *folio, pgoff_t start,
			pgoff_t end);
void altmmap_images_unmap(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
void altmmap_images_prune(struct altmmap_object *obj);

#endif
