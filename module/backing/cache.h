/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ALTMMAP_CACHE_H
#define ALTMMAP_CACHE_H

#include "store/folios.h"

/* Differs from the file, and is in no commit yet. */
#define ALTMMAP_MARK_DIRTY	PAGECACHE_TAG_DIRTY
/* Can be loaded again, and so evicted. */
#define ALTMMAP_MARK_CLEAN	PAGECACHE_TAG_TOWRITE

/*
 * How the store of a backed object relates to its file. A page that is not
 * resident is in the file, unless it is gone or lies beyond the file's size.
 * The barrier protects what changes, unless noted.
 */
struct altmmap_cache {
	struct altmmap_object *object;
	struct file *file;
	loff_t size;			/* as last committed */
	struct altmmap_ranges gone;	/* punched or truncated since */
	struct altmmap_ranges going;	/* the same, in the commit under way */
	struct altmmap_ranges held;	/* clean until an operation held them */
	pgoff_t sweep_end;		/* an operation is loading all pages up to here; or 0 */
	unsigned long epoch;		/* advances when the file's part changes */
	bool torn;			/* half written, and the store no longer hides that */
	struct xarray prints;		/* see prints.c */
	atomic_long_t evictions;

	struct list_head link;		/* altmmap_evict_lock */
	pgoff_t hand;			/* likewise */
};

extern const struct altmmap_source_ops altmmap_cache_ops;

pgoff_t altmmap_cache_end(struct altmmap_object *obj, pgoff_t index);
void altmmap_cache_dirty(struct altmmap_object *obj, struct folio *folio);
int altmmap_cache_save(struct altmmap_object *obj, pgoff_t start, pgoff_t end);

/* NULL once the file has been let go of, which a snapshot's reader may find. */
static inline struct altmmap_cache *altmmap_cache(struct altmmap_object *obj)
{
	return obj->source;
}

static inline bool altmmap_in_file(struct altmmap_object *obj, pgoff_t index)
{
	return altmmap_cache(obj) && altmmap_cache_end(obj, index) > index;
}

#endif
