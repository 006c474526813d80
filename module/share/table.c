// SPDX-License-Identifier: GPL-2.0
/*
 * The tree of a table: a radix tree whose nodes are counted, and shared between tables.
 *
 * Slot n of the root has the pages whose numbers take n + 1 hexadecimal digits, so the tree is
 * no deeper than the file needs. A leaf can stand at any level, and covers all pages below
 * that; it is split only when its pages come to differ.
 *
 * There are two kinds of change. One that keeps the contents, a split or a redirection, is
 * made in place, for all tables that share the node. Any other is made to a private copy of
 * the path from the root.
 *
 * A leaf that points to an object is always in that object's own table, and may cover holes.
 * One that points to a shelf is the only leaf for those pages of the shelf, and covers none.
 *
 * Lookups take no lock. Nodes are reused at once, though only as nodes, so a lookup may stray
 * into another table; it notices by its own table's version, and starts again.
 */

#include <linux/slab.h>

#include "share/table.h"
#include "store/space.h"
#include "store/unprotected.h"

#define TNODE_BITS	4
#define TNODE_SLOTS	(1 << TNODE_BITS)
#define SLOTS_SIZE	(TNODE_SLOTS * sizeof(struct altmmap_tnode *))
#define ROOT_SHIFT	(BITS_PER_LONG - 1)
#define BRANCH		1UL
/* Nodes count as overhead. A cgroup is not charged: it might throttle the holder of the edit lock. */
#define TNODE_GFP	(GFP_KERNEL | __GFP_NOFAIL)

/**
 * struct altmmap_tnode - a node of a table
 * @refs: the slots and roots that point here
 * @shift: that of its span
 * @readers: its memory is charged to the pool's readers
 * @below: a leaf's address_space or NULL; or, tagged with BRANCH, an array of slots
 * @next: once dead, in its edit's list
 * @start: likewise, its first page
 */
struct altmmap_tnode {
	unsigned int refs;
	u8 shift;
	bool readers;
	void *below;
	struct altmmap_tnode *next;
	pgoff_t start;
};

static struct kmem_cache *tnode_cache, *slots_cache;

/* The pages of one node: from @start up to the next multiple of 1 << @shift. */
struct span {
	pgoff_t start;
	unsigned int shift;
};

static const struct span root_span = { 0, ROOT_SHIFT };

static pgoff_t span_end(struct span span)
{
	return min((span.start | (BIT(span.shift) - 1)) + 1, ALTMMAP_END);
}

static bool span_within(struct span span, pgoff_t start, pgoff_t end)
{
	return start <= span.start && span_end(span) <= end;
}

/* The slot of @span that has the page at @index. */
static unsigned int span_slot(struct span span, pgoff_t index)
{
	if (span.shift == ROOT_SHIFT)
		return __fls(index | 1) / TNODE_BITS;
	return (index >> (span.shift - TNODE_BITS)) % TNODE_SLOTS;
}

static struct span span_child(struct span span, unsigned int slot)
{
	unsigned int shift = span.shift - TNODE_BITS;

	if (span.shift == ROOT_SHIFT)
		return (struct span) { slot ? BIT(slot * TNODE_BITS) : 0, (slot + 1) * TNODE_BITS };
	return (struct span) { round_down(span.start, BIT(span.shift)) + ((pgoff_t)slot << shift), shift };
}

/* The slots of @span that reach into a range, which itself reaches into @span. */
#define for_each_slot(slot, span, from, to)							\
	for (unsigned int slot = span_slot(span, max_t(pgoff_t, from, (span).start)),		\
	     last = span_slot(span, min_t(pgoff_t, to, span_end(span)) - 1); slot <= last; slot++)

static void *tnode_below(struct altmmap_tnode *tnode)
{
	return tnode ? smp_load_acquire(&tnode->below) : NULL; /* Pairs with tnode_set(). */
}

static void tnode_set(struct altmmap_tnode *tnode, void *below)
{
	smp_store_release(&tnode->below, below); /* Publishes what it points to. */
}

static struct altmmap_tnode **below_slots(void *below)
{
	return (unsigned long)below & BRANCH ? below - BRANCH : NULL;
}

/* tnode_below() for a lookup. *@refs exceeds 1 once that has passed a node that is shared. */
static __always_inline void *tnode_visit(struct altmmap_tnode *tnode, unsigned int *refs)
{
	/* A copy takes its children's references before it drops its original's. */
	*refs |= tnode ? smp_load_acquire(&tnode->refs) : 0;
	return tnode_below(tnode);
}

/* The caller holds rcu_read_lock(), and the answer is good for as long. */
struct altmmap_place altmmap_table_find(struct altmmap_table *table, pgoff_t index)
{
	const struct span top = span_child(root_span, span_slot(root_span, index));
	struct altmmap_tnode *tnode, **slots;
	unsigned int refs, shift;
	unsigned long version;
	void *below;

	do {
		version = smp_load_acquire(&table->version); /* Pairs with slot_set(). */
		refs = 0;
		shift = ROOT_SHIFT;
		tnode = READ_ONCE(table->root);
		below = tnode_visit(tnode, &refs);
		slots = below_slots(below);
		if (slots) {
			shift = top.shift;
			tnode = READ_ONCE(slots[span_slot(root_span, index)]);
			while ((slots = below_slots(below = tnode_visit(tnode, &refs))) && shift) {
				shift -= TNODE_BITS;
				tnode = READ_ONCE(slots[(index >> shift) % TNODE_SLOTS]);
			}
		}
		smp_rmb(); /* Pairs with slot_set(). */
	} while (version != READ_ONCE(table->version));

	return (struct altmmap_place) { below, span_end((struct span) { index, shift }), refs > 1,
					tnode, version };
}

/* Has @place been right ever since it was found, in this RCU section? May err towards no. */
bool altmmap_place_holds(struct altmmap_table *table, const struct altmmap_place *place)
{
	smp_rmb(); /* A page is gone from its old home only after the table says so. */
	return tnode_below(place->leaf) == place->home &&
	       READ_ONCE(table->version) == place->version;
}

/* Note where @a and @b, which are not one node, differ. Returns whether the batch is full. */
static bool diff_fill(struct altmmap_diff *diff, struct altmmap_tnode *a, struct altmmap_tnode *b,
		      struct span span)
{
	struct altmmap_tnode **in_a = below_slots(tnode_below(a));
	struct altmmap_tnode **in_b = below_slots(tnode_below(b));

	if (!in_a && !in_b) {
		diff->found[diff->nr].start = max(diff->index, span.start);
		diff->index = min(diff->end, span_end(span));
		diff->found[diff->nr].end = diff->index;
		return ++diff->nr == ALTMMAP_DIFF_BATCH;
	}
	for_each_slot(slot, span, diff->index, diff->end) {
		struct altmmap_tnode *of_a = in_a ? in_a[slot] : a, *of_b = in_b ? in_b[slot] : b;

		if (of_a != of_b && diff_fill(diff, of_a, of_b, span_child(span, slot)))
			return true;
	}
	return false;
}

/* Get the first range of @diff from *@start on, which only ever grows. False if there is none. */
bool altmmap_diff_next(struct altmmap_diff *diff, pgoff_t *start, pgoff_t *end)
{
	while (diff->at < diff->nr && diff->found[diff->at].end <= *start)
		diff->at++;

	if (diff->at == diff->nr) {
		diff->at = 0;
		diff->nr = 0;
		diff->index = max(diff->index, *start);
		rcu_read_lock();
		if (diff->index >= diff->end || diff->a->root == diff->b->root ||
		    !diff_fill(diff, diff->a->root, diff->b->root, root_span))
			diff->index = diff->end;
		rcu_read_unlock();
		if (!diff->nr)
			return false;
	}
	*start = max(*start, diff->found[diff->at].start);
	*end = diff->found[diff->at].end;
	return true;
}

static struct altmmap_tnode *leaf_new(struct altmmap_edit *edit, struct span span,
				      struct address_space *home)
{
	struct altmmap_tnode *leaf = kmem_cache_alloc(tnode_cache, TNODE_GFP);

	WRITE_ONCE(leaf->refs, 1);
	leaf->shift = span.shift;
	leaf->readers = altmmap_table_is_readers(edit->table);
	tnode_set(leaf, home);
	edit->bytes[leaf->readers] += sizeof(*leaf);
	if (altmmap_space_shelf(home))
		altmmap_shelf_get(altmmap_space_shelf(home));
	return leaf;
}

/* Slots for @tnode, which the caller fills by slot_init(). */
static struct altmmap_tnode **slots_new(struct altmmap_edit *edit, struct altmmap_tnode *tnode)
{
	edit->bytes[tnode->readers] += SLOTS_SIZE;
	return kmem_cache_alloc(slots_cache, TNODE_GFP);
}

static void slot_init(struct altmmap_tnode **slot, struct altmmap_tnode *tnode)
{
	/* Publishes @tnode, if only to a lookup that has strayed. */
	smp_store_release(slot, tnode);
}

static struct altmmap_tnode *tnode_get(struct altmmap_tnode *tnode)
{
	if (tnode)
		WRITE_ONCE(tnode->refs, tnode->refs + 1);
	return tnode;
}

/* Returns whether that was the last reference. */
static bool tnode_put(struct altmmap_tnode *tnode)
{
	if (!tnode)
		return false;
	smp_store_release(&tnode->refs, tnode->refs - 1); /* Pairs with altmmap_table_find(). */
	return !tnode->refs;
}

static void tnode_free(struct altmmap_edit *edit, struct altmmap_tnode *tnode, struct span span)
{
	struct altmmap_tnode **slots = below_slots(tnode->below);
	unsigned int slot;

	edit->bytes[tnode->readers] -= sizeof(*tnode) + (slots ? SLOTS_SIZE : 0);
	if (slots) {
		for (slot = 0; slot < TNODE_SLOTS; slot++)
			if (tnode_put(slots[slot]))
				tnode_free(edit, slots[slot], span_child(span, slot));
		kmem_cache_free(slots_cache, slots);
		cond_resched();
	} else if (altmmap_space_shelf(tnode->below)) {
		tnode->start = span.start;
		tnode->next = NULL;
		*edit->last_dead = tnode;
		edit->last_dead = &tnode->next;
		return;
	}
	kmem_cache_free(tnode_cache, tnode);
}

/* Put @tnode, with its reference, in a slot that only the edit's table reaches. */
static void slot_set(struct altmmap_edit *edit, struct altmmap_tnode **slot, struct span span,
		     struct altmmap_tnode *tnode)
{
	struct altmmap_tnode *old = *slot;

	slot_init(slot, tnode);
	smp_store_release(&edit->table->version, edit->table->version + 1); /* After the slot. */
	smp_wmb(); /* Before the old node can change. Pairs with altmmap_table_find(). */
	if (tnode_put(old))
		tnode_free(edit, old, span);
}

/* The first page of a range under a leaf for @home that may hold data, or @end. */
pgoff_t altmmap_home_next_data(struct address_space *home, pgoff_t index, pgoff_t end)
{
	struct altmmap_object *lender = altmmap_space_object(home);

	if (!lender)
		return home ? index : end;
	/* i_size falls only once the pages past it have been handed over. */
	if (altmmap_is_cache(lender))
		return index < altmmap_pages(i_size_read(home->host)) ? index : end;
	return altmmap_space_first(home, index, end);
}

/*
 * Make a branch of the leaf @tnode, and return its slots. Where there are only holes under a
 * @shared leaf, they need no leaves: their object cannot fill one without an edit.
 */
static struct altmmap_tnode **tnode_split(struct altmmap_edit *edit, struct altmmap_tnode *tnode,
					  struct span span, bool shared)
{
	struct altmmap_tnode **slots = slots_new(edit, tnode);
	struct address_space *home = tnode->below;
	bool sparse = shared && span.shift > TNODE_BITS;
	unsigned int i;

	for (i = 0; i < TNODE_SLOTS; i++)
		slot_init(&slots[i], NULL);
	for_each_slot(slot, span, 0, ALTMMAP_END) {
		struct span child = span_child(span, slot);
		pgoff_t end = span_end(child);

		if (sparse ? altmmap_home_next_data(home, child.start, end) < end : !!home)
			slot_init(&slots[slot], leaf_new(edit, child, home));
	}
	tnode_set(tnode, (void *)slots + BRANCH);
	/* The new leaves have references, so this is not the last. */
	altmmap_shelf_put(altmmap_space_shelf(home));
	return slots;
}

/* Make *@slot a branch that the edit's table has to itself, and return its slots. */
static struct altmmap_tnode **slot_unshare(struct altmmap_edit *edit, struct altmmap_tnode **slot,
					   struct span span)
{
	struct altmmap_tnode *copy, **slots, **old = NULL;
	unsigned int i;

	if (*slot)
		old = below_slots((*slot)->below) ?:
		      tnode_split(edit, *slot, span, (*slot)->refs > 1);
	if (old && (*slot)->refs == 1)
		return old;

	copy = leaf_new(edit, span, NULL);
	slots = slots_new(edit, copy);
	for (i = 0; i < TNODE_SLOTS; i++)
		slot_init(&slots[i], old ? tnode_get(old[i]) : NULL);
	tnode_set(copy, (void *)slots + BRANCH);
	slot_set(edit, slot, span, copy);
	return slots;
}

static void assign(struct altmmap_edit *edit, struct altmmap_tnode **slot, struct span span,
		   pgoff_t start, pgoff_t end, struct address_space *home)
{
	struct altmmap_tnode *tnode = *slot, **slots;
	bool within = span_within(span, start, end);
	void *below = tnode ? tnode->below : NULL;

	if (below == home && (home || !tnode))
		return;
	if (within && (!home || !below_slots(below))) {
		slot_set(edit, slot, span, home ? leaf_new(edit, span, home) : NULL);
		return;
	}
	/* An object's own leaf may cover holes, and this one is not worth a split. */
	if (!home && tnode->refs == 1 && below == &edit->table->obj->mapping)
		return;

	slots = slot_unshare(edit, slot, span);
	for_each_slot(i, span, start, end)
		assign(edit, &slots[i], span_child(span, i), start, end, home);
	if (!home && !memchr_inv(slots, 0, SLOTS_SIZE))
		slot_set(edit, slot, span, NULL);
}

/*
 * Make a range of an object's table holes, or with its own address_space for @home, its own.
 * Leaves that are its own already stay, shared or not.
 */
void altmmap_edit_assign(struct altmmap_edit *edit, pgoff_t start, pgoff_t end,
			 struct address_space *home)
{
	if (start < end)
		assign(edit, &edit->table->root, root_span, start, end, home);
}

/* Make the whole table one new leaf for @home, or nothing. */
void altmmap_edit_reset(struct altmmap_edit *edit, struct address_space *home)
{
	slot_set(edit, &edit->table->root, root_span, home ? leaf_new(edit, root_span, home) : NULL);
}

static void redirect(struct altmmap_edit *edit, struct altmmap_tnode *tnode, struct span span,
		     bool shared, pgoff_t start, pgoff_t end, struct altmmap_shelf *to)
{
	struct altmmap_tnode **slots;

	if (!tnode)
		return;
	shared |= tnode->refs > 1;
	if (!below_slots(tnode->below)) {
		if (tnode->below != &edit->table->obj->mapping || !(shared || to))
			return;
		if (span_within(span, start, end)) {
			tnode_set(tnode, to ? &altmmap_shelf_get(to)->space : NULL);
			return;
		}
	}

	slots = below_slots(tnode->below) ?: tnode_split(edit, tnode, span, shared);
	for_each_slot(i, span, start, end)
		redirect(edit, slots[i], span_child(span, i), shared, start, end, to);
	if (span.shift > TNODE_BITS && span_within(span, start, end))
		cond_resched();
}

/*
 * Point the leaves that an object's table has for its own pages in a range at a shelf, for
 * all that share them. Without a shelf, those that are shared become holes.
 */
void altmmap_edit_redirect(struct altmmap_edit *edit, pgoff_t start, pgoff_t end,
			   struct altmmap_shelf *to)
{
	if (start < end)
		redirect(edit, edit->table->root, root_span, false, start, end, to);
}

/* The slots of @tnode, which may be a leaf or a hole. @shared is as for tnode_split(). */
static struct altmmap_tnode **source_slots(struct altmmap_edit *edit, struct altmmap_tnode *tnode,
					   struct span span, bool shared)
{
	static struct altmmap_tnode *holes[TNODE_SLOTS];

	return !tnode ? holes : below_slots(tnode->below) ?: tnode_split(edit, tnode, span, shared);
}

static void graft(struct altmmap_edit *edit, struct altmmap_tnode **slot,
		  struct altmmap_tnode *from, struct span span, pgoff_t start, pgoff_t end)
{
	struct altmmap_tnode **slots, **source;

	if (*slot == from)
		return;
	if (!span_within(span, start, end)) {
		source = source_slots(edit, from, span, true);
		slots = slot_unshare(edit, slot, span);
		for_each_slot(i, span, start, end)
			graft(edit, &slots[i], source[i], span_child(span, i), start, end);
		/* Sharing the branch again keeps the next comparison short. */
		if (memcmp(slots, source, SLOTS_SIZE))
			return;
	}
	slot_set(edit, slot, span, tnode_get(from));
}

/*
 * Share a range with @from: a checkpoint, or the table of an object whose barrier is held
 * exclusively.
 */
void altmmap_edit_graft(struct altmmap_edit *edit, struct altmmap_table *from, pgoff_t start,
			pgoff_t end)
{
	if (start < end)
		graft(edit, &edit->table->root, from->root, root_span, start, end);
}

/* *@first is the first unprotected page of @obj that the walk has not passed. */
static void rejoin(struct altmmap_edit *edit, struct altmmap_tnode **slot,
		   struct altmmap_tnode *from, struct span span, struct altmmap_object *obj,
		   pgoff_t *first)
{
	struct altmmap_tnode **slots, **source;

	if (*first < span.start)
		*first = altmmap_unprotected_first(obj, span.start);
	if (*first >= span_end(span)) {
		slot_set(edit, slot, span, tnode_get(from));
	} else if (span.shift) {
		/* An unprotected hole keeps its leaf, since it can be filled without an edit. */
		source = source_slots(edit, from, span, false);
		slots = slot_unshare(edit, slot, span);
		for_each_slot(i, span, 0, ALTMMAP_END)
			if (slots[i] != source[i])
				rejoin(edit, &slots[i], source[i], span_child(span, i), obj, first);
	}
}

/*
 * Share all with @from but the unprotected pages of its object, whose barrier is held
 * exclusively.
 */
void altmmap_edit_rejoin(struct altmmap_edit *edit, struct altmmap_table *from)
{
	pgoff_t first = altmmap_unprotected_first(from->obj, 0);

	if (edit->table->root != from->root)
		rejoin(edit, &edit->table->root, from->root, root_span, from->obj, &first);
}

void altmmap_edit_begin(struct altmmap_edit *edit, struct altmmap_table *table)
{
	*edit = (struct altmmap_edit) { .table = table, .last_dead = &edit->dead };
	mutex_lock(&table->pool->edit_lock);
}

void altmmap_edit_unlock(struct altmmap_edit *edit)
{
	struct altmmap_pool *pool = edit->table->pool;

	mutex_unlock(&pool->edit_lock);
	if (edit->bytes[false])
		altmmap_overhead_add(&pool->quota, edit->bytes[false]);
	if (edit->bytes[true])
		altmmap_overhead_add(&pool->readers, edit->bytes[true]);
}

/*
 * After altmmap_edit_unlock(): the next range of a shelf that no table names any more.
 * Returns that shelf with a reference, or NULL.
 */
struct altmmap_shelf *altmmap_edit_reap(struct altmmap_edit *edit, pgoff_t *start, pgoff_t *end)
{
	struct altmmap_tnode *leaf = edit->dead;
	struct altmmap_shelf *shelf;

	if (!leaf)
		return NULL;
	shelf = altmmap_shelf_get(altmmap_space_shelf(leaf->below));
	*start = leaf->start;
	*end = leaf->start;
	while ((leaf = edit->dead) && leaf->below == &shelf->space && leaf->start == *end) {
		*end = span_end((struct span) { leaf->start, leaf->shift });
		edit->dead = leaf->next;
		kmem_cache_free(tnode_cache, leaf);
		altmmap_shelf_put(shelf);
		cond_resched();
	}
	return shelf;
}

int __init altmmap_table_init(void)
{
	tnode_cache = KMEM_CACHE(altmmap_tnode, SLAB_TYPESAFE_BY_RCU);
	slots_cache = kmem_cache_create("altmmap_slots", SLOTS_SIZE, 0, SLAB_TYPESAFE_BY_RCU, NULL);
	if (tnode_cache && slots_cache)
		return 0;
	altmmap_table_exit();
	return -ENOMEM;
}

void altmmap_table_exit(void)
{
	kmem_cache_destroy(slots_cache);
	kmem_cache_destroy(tnode_cache);
}
