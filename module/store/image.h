/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_IMAGE_H
#define ALTMMAP_IMAGE_H

#include <linux/seqlock.h>

#include "store/copy.h"

/**
 * struct altmmap_image - an object as it once was
 * @link: among the object's images
 * @saved: the pages that it no longer shares, marked ALTMMAP_SAVED. Other slots are spare.
 * @changes: of @saved and @end, under the former's lock
 * @copies: those of the saved pages that take memory
 * @spares: pages for its next copies
 * @size: the object's at the time
 * @end: it shares no page from here on; this only falls
 * @only: nor, if set, any outside this
 * @hidden_start: the heir's own heirs find only holes from here
 * @hidden_end: up to here, or 0; @changes covers both
 * @kind: of the object that it is for, as in struct altmmap_info; 0 for none
 * @heir: that object, while it may map the pages; altmmap_images_lock
 */
struct altmmap_image {
	struct list_head link;
	struct xarray saved;
	seqcount_t changes;
	atomic_long_t copies;
	struct llist_head spares;
	loff_t size;
	pgoff_t end;
	const struct altmmap_ranges *only;
	pgoff_t hidden_start, hidden_end;
	u32 kind;
	struct altmmap_object *heir;
};

#define ALTMMAP_SAVED XA_MARK_0

/* Who has images of whom: one lock, since a walk goes from an object to all its descendants. */
extern struct rw_semaphore altmmap_images_lock;

void altmmap_image_attach(struct altmmap_object *obj, struct altmmap_image *image);
void altmmap_image_detach(struct altmmap_object *obj, struct altmmap_image *image);
void altmmap_image_sever(struct altmmap_object *obj, struct altmmap_image *image);
void altmmap_image_hide(struct altmmap_image *image, pgoff_t start, pgoff_t end);
void altmmap_image_free(struct altmmap_object *obj, struct altmmap_image *image);

bool altmmap_image_shares(struct altmmap_image *image, pgoff_t start, pgoff_t end);
int altmmap_image_read(struct altmmap_object *obj, struct altmmap_image *image, pgoff_t index,
		       void *page);

void altmmap_image_forget(struct altmmap_object *obj, struct altmmap_image *image,
			  pgoff_t start, pgoff_t end);
void altmmap_image_recycle(struct altmmap_object *obj, struct altmmap_image *image, pgoff_t index,
			   struct folio *copy);
bool altmmap_image_disown(struct altmmap_object *obj, struct altmmap_image *image, pgoff_t index);
bool altmmap_image_shorten(struct altmmap_object *obj, struct altmmap_image *image, pgoff_t end);

unsigned int altmmap_images_count(struct altmmap_object *obj, u32 kind);
bool altmmap_images_share(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
pgoff_t altmmap_images_run(struct altmmap_object *obj, pgoff_t start, pgoff_t end);
pgoff_t altmmap_images_end(struct altmmap_object *obj);
int altmmap_images_save_page(struct altmmap_object *obj, struct folio *folio, pgoff_t index);
int altmmap_images_save(struct altmmap_object *obj, struct folio *folio, pgoff_t start,
			pgoff_t end);

#endif
