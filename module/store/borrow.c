// SPDX-License-Identifier: GPL-2.0
/*
 * Finding the pages that an object borrows.
 *
 * The search goes up the chain of loans: an image's saved pages, its origin's store,
 * that one's image, and so on. It takes none of their barriers. Instead, a folio
 * stops being what an heir would find only under that folio's lock, and only once it
 * is out of the heir's mappings. So a search that is repeated under the lock is final.
 * A hole has no lock, and counts if no image on the way changed during the search.
 */

#include "store/borrow.h"
#include "store/folios.h"
#include "store/revoke.h"
#include "store/trim.h"
#include "store/zeroes.h"

/* Where a search ended. Under RCU. */
struct place {
	void *entry;			/* or NULL */
	struct xarray *xa;
	struct altmmap_object *lender;	/* if @xa is a store */
	pgoff_t end;			/* nothing on the way has a page before this */
};

static bool place_look(struct place *at, struct xarray *xa, pgoff_t index, xa_mark_t filter)
{
	unsigned long first = index;

	at->xa = xa;
	at->entry = at->end == index + 1 ? xa_load(xa, index) : xa_find(xa, &first, at->end - 1, filter);
	smp_rmb(); /* A page is added to the nearer place before it leaves the farther. */
	if (at->entry && first > index) {
		at->entry = NULL;
		at->end = first;
	}
	return at->entry;
}

static bool place_hidden(struct place *at, struct altmmap_image *image, pgoff_t index)
{
	pgoff_t end = smp_load_acquire(&image->hidden_end); /* Pairs with altmmap_image_hide(). */
	pgoff_t start = READ_ONCE(image->hidden_start);

	if (index >= end)
		return false;
	at->end = min(at->end, index < start ? start : end);
	return index >= start;
}

static struct place place_walk(struct altmmap_loan *loan, pgoff_t index, pgoff_t end)
{
	struct altmmap_loan *own = loan;
	struct place at = { .end = end };

	for (; loan; loan = rcu_dereference(at.lender->loan)) {
		at.lender = NULL;
		if (loan != own && place_hidden(&at, &loan->image, index))
			break;
		if (place_look(&at, &loan->image.saved, index, ALTMMAP_SAVED))
			break;
		end = READ_ONCE(loan->image.end);
		if (index >= end)
			break;
		at.end = min(at.end, end);
		at.lender = loan->origin;
		if (place_look(&at, &at.lender->mapping.i_pages, index, XA_PRESENT))
			break;
	}
	return at;
}

/* This moves before and after each change to an image of the chain, or to the chain. */
static unsigned long chain_changes(struct altmmap_loan *loan)
{
	unsigned long sum = 0;

	for (; loan; loan = rcu_dereference(loan->origin->loan)) {
		sum += (unsigned long)loan + raw_read_seqcount(&loan->image.changes);
		if (!READ_ONCE(loan->image.end))
			break;
	}
	return sum;
}

/* Anything but a folio is the answer. A folio has yet to be locked. */
static struct place place_find(struct altmmap_loan *loan, pgoff_t index, pgoff_t end)
{
	struct place at = place_walk(loan, index, end);
	unsigned long changes;

	while (!altmmap_is_folio(at.entry)) {
		changes = chain_changes(loan);
		at = place_walk(loan, index, end);
		if (changes == chain_changes(loan))
			break;
	}
	return at;
}

/* Only the lender's barrier tells such a page from a hole. */
static bool place_unloaded(const struct place *at)
{
	return !at->entry && at->lender && altmmap_is_cache(at->lender);
}

/* The object in whose store a search ends, with a reference; or NULL. */
static struct altmmap_object *lender_get(struct altmmap_object *obj, pgoff_t index, bool cache_only)
{
	struct altmmap_object *lender;

	rcu_read_lock();
	lender = place_walk(rcu_dereference(obj->loan), index, index + 1).lender;
	if (lender && ((cache_only && !altmmap_is_cache(lender)) ||
		       !kref_get_unless_zero(&lender->ref)))
		lender = NULL;
	rcu_read_unlock();
	return lender;
}

/* The folio that a search finds, with a reference; NULL, -ENODATA, -EHWPOISON or -EAGAIN. */
static struct folio *borrow_get(struct altmmap_object *obj, pgoff_t index)
{
	struct folio *folio;
	struct place at;

	rcu_read_lock();
	at = place_find(rcu_dereference(obj->loan), index, index + 1);
	folio = at.entry;
	if (folio == ALTMMAP_POISON) {
		folio = ERR_PTR(-EHWPOISON);
	} else if (!altmmap_is_folio(folio)) {
		folio = place_unloaded(&at) ? ERR_PTR(-ENODATA) : NULL;
	} else if (!folio_try_get(folio)) {
		folio = ERR_PTR(-EAGAIN);
	} else if (xa_load(at.xa, index) != folio) {
		folio_put(folio);
		folio = ERR_PTR(-EAGAIN);
	}
	rcu_read_unlock();
	return folio;
}

/* Lock the folio that a search found. False, having put it, if the search is to be repeated. */
static bool borrow_confirm(struct altmmap_object *obj, pgoff_t index, struct folio *folio)
{
	struct altmmap_object *trimmed = NULL;
	struct place at;

	altmmap_folio_lock(folio);
	rcu_read_lock();
	at = place_walk(rcu_dereference(obj->loan), index, index + 1);
	if (at.entry == folio && !folio_test_uptodate(folio) && READ_ONCE(at.lender->trimming))
		trimmed = altmmap_object_get(at.lender);
	rcu_read_unlock();
	if (at.entry == folio && !trimmed)
		return true;

	altmmap_folio_release(folio);
	if (trimmed) {
		altmmap_trim_wait(trimmed);
		altmmap_object_put(trimmed);
	}
	return false;
}

static struct folio *borrow_lock(struct altmmap_object *obj, pgoff_t index)
{
	struct folio *folio;

	for (;; cond_resched()) {
		folio = borrow_get(obj, index);
		if (IS_ERR_OR_NULL(folio) ? folio != ERR_PTR(-EAGAIN) : borrow_confirm(obj, index, folio))
			return folio;
	}
}

/*
 * One try, under the barrier of @lender. Only its own folios are locked here: whoever
 * has a nearer one locked may be waiting for this barrier, to prune.
 */
static struct folio *borrow_try(struct altmmap_object *obj, pgoff_t index,
				struct altmmap_object *lender)
{
	struct folio *folio = borrow_get(obj, index);

	if (folio == ERR_PTR(-ENODATA) && altmmap_is_cache(lender))
		return lender->ops->find(lender, index);
	if (IS_ERR_OR_NULL(folio))
		return folio;
	if (READ_ONCE(folio->mapping) != &lender->mapping)
		folio_put(folio);
	else if (borrow_confirm(obj, index, folio))
		return folio;
	return ERR_PTR(-EAGAIN);
}

/* borrow_lock() under the barrier of the lender, if there is one. */
static struct folio *borrow_from(struct altmmap_object *obj, pgoff_t index, bool cache_only)
{
	struct altmmap_object *lender;
	struct folio *folio;

	while ((lender = lender_get(obj, index, cache_only))) {
		folio = ERR_PTR(-EINTR);
		if (!down_read_killable(&lender->barrier)) {
			folio = borrow_try(obj, index, lender);
			up_read(&lender->barrier);
		}
		altmmap_object_put(lender);
		if (folio != ERR_PTR(-EAGAIN))
			return folio;
		cond_resched();
	}
	return borrow_lock(obj, index);
}

/**
 * altmmap_borrow() - find a page in an object's loan
 * @obj: the object, whose own store is not looked at
 * @index: the page
 *
 * Return: another object's folio or a copy, locked and with a reference, which is only
 * to be read; NULL for a hole; -ENODATA if it has to be loaded; -EHWPOISON or -EINTR.
 */
struct folio *altmmap_borrow(struct altmmap_object *obj, pgoff_t index)
{
	struct folio *folio = borrow_lock(obj, index);

	return folio == ERR_PTR(-ENODATA) ? borrow_from(obj, index, true) : folio;
}

/* The same, for a caller without a barrier. The lender's cannot take it for I/O. */
struct folio *altmmap_borrow_quietly(struct altmmap_object *obj, pgoff_t index)
{
	return borrow_from(obj, index, false);
}

/* The page is loaded into the store at the top of the chain, for all to share. */
int altmmap_borrow_load(struct altmmap_object *obj, pgoff_t index, bool exclusive)
{
	struct altmmap_object *lender = lender_get(obj, index, true);
	int err = 0;

	if (lender) {
		err = lender->ops->load(lender, index, false);
		altmmap_object_put(lender);
	}
	return err;
}

/* altmmap_borrow() under the exclusive barrier, where it also loads. */
struct folio *altmmap_borrow_exclusive(struct altmmap_object *obj, pgoff_t index)
{
	struct folio *folio;
	int err;

	while ((folio = altmmap_borrow(obj, index)) == ERR_PTR(-ENODATA)) {
		err = altmmap_borrow_load(obj, index, true);
		if (err)
			return ERR_PTR(err);
	}
	return folio;
}

static pgoff_t borrow_next(struct altmmap_loan *loan, pgoff_t index, pgoff_t end, bool unloaded)
{
	struct place at;
	bool found;

	for (; index < end; index = at.entry ? index + 1 : at.end) {
		cond_resched();
		rcu_read_lock();
		at = place_find(loan, index, end);
		found = at.entry ? at.entry != ALTMMAP_ZEROES : unloaded && place_unloaded(&at);
		rcu_read_unlock();
		if (found)
			break;
	}
	return min(index, end);
}

/* The first page of a range in @loan that may hold data, or @end. */
pgoff_t altmmap_borrow_next(struct altmmap_loan *loan, pgoff_t index, pgoff_t end)
{
	return borrow_next(loan, index, end, true);
}

/* The same for a page that is resident or borrowed. Under the barrier. */
pgoff_t altmmap_next_data(struct altmmap_object *obj, pgoff_t index, pgoff_t end)
{
	end = altmmap_store_first(obj, index, end);
	if (!altmmap_loan(obj))
		return end;
	/* A store may have moved the page from the loan to the store meanwhile. */
	return altmmap_store_first(obj, index, altmmap_borrow_next(altmmap_loan(obj), index, end));
}

static void loan_note_mapped(struct altmmap_loan *loan)
{
	if (!READ_ONCE(loan->mapped))
		WRITE_ONCE(loan->mapped, true);
}

/*
 * The folio to map read-only at @index: a borrowed one, zeroes, or the object's own if
 * it has one by now. Under the barrier. Errors are altmmap_borrow()'s, and -ENOMEM.
 */
struct folio *altmmap_borrow_for_fault(struct altmmap_object *obj, pgoff_t index)
{
	struct altmmap_loan *loan = altmmap_loan(obj);
	struct folio *folio;

	loan_note_mapped(loan);
	do {
		folio = altmmap_borrow(obj, index) ?: altmmap_zeroes_lock(loan);
		if (IS_ERR(folio))
			break;
		/* Whoever adds a folio here takes this one's lock before that can change. */
		if (!altmmap_store_has(obj, index)) {
			altmmap_folio_lend(folio);
			break;
		}
		altmmap_folio_release(folio);
		folio = altmmap_store_lock(obj, index);
	} while (!folio);
	return folio;
}

/* Take borrowed pages out of the mappings of @obj and of its heirs, faults under way included. */
void altmmap_borrow_revoke(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_loan *loan = altmmap_loan(obj);
	struct folio *folio;
	pgoff_t index;

	for (index = start; (index = borrow_next(loan, index, end, false)) < end; index++) {
		folio = borrow_lock(obj, index);
		if (IS_ERR_OR_NULL(folio))
			continue;
		altmmap_revoke_borrowed(obj, folio, index);
		altmmap_folio_release(folio);
	}
	altmmap_zeroes_revoke(obj, start, end);
}

/*
 * @obj has saved a range for its images, and is about to cut them off from its loan. An
 * ancestor may still fill a hole there and lend that page, which it could then not revoke.
 * So until altmmap_borrow_unhide(), the heirs find only holes. Under the exclusive barrier.
 */
void altmmap_borrow_hide(struct altmmap_object *obj, pgoff_t start, pgoff_t end)
{
	struct altmmap_loan *loan = altmmap_loan(obj);

	if (!loan)
		return;
	altmmap_image_hide(&loan->image, start, end);
	if (loan->mapped || !list_empty(&obj->images))
		altmmap_borrow_revoke(obj, start, end);
}

void altmmap_borrow_unhide(struct altmmap_object *obj)
{
	if (altmmap_loan(obj))
		altmmap_image_hide(&altmmap_loan(obj)->image, 0, 0);
}

static bool batch_hold(struct xa_state *xas, struct folio *folio)
{
	if (!altmmap_is_folio(folio) || !folio_try_get(folio))
		return false;
	if (folio == xas_reload(xas) && folio_trylock(folio)) {
		if (folio == xas_reload(xas) && altmmap_folio_sound(folio))
			return true;
		folio_unlock(folio);
	}
	folio_put(folio);
	return false;
}

static void batch_folios(struct altmmap_loan *loan, pgoff_t index, const struct place *at,
			 struct altmmap_borrowed *batch)
{
	XA_STATE(xas, at->xa, index);
	pgoff_t next = index, end;
	struct folio *folio;
	struct place again;

	xas_for_each(&xas, folio, at->end - 1) {
		if (xas.xa_index != next || !batch_hold(&xas, folio))
			break;
		altmmap_folio_lend(folio);
		end = at->lender ? min(folio_next_index(folio), at->end) : next + 1;
		while (next < end)
			batch->pages[batch->nr++] = folio_file_page(folio, next++);
	}
	if (!batch->nr)
		return;

	again = place_walk(loan, index, next);
	if (again.xa == at->xa)
		batch->usable = again.end - index;
}

static void batch_zeroes(struct altmmap_loan *loan, unsigned int nr, struct altmmap_borrowed *batch)
{
	struct folio *folio = altmmap_zeroes_lock(loan);

	if (IS_ERR(folio))
		return;
	while (batch->nr < nr)
		batch->pages[batch->nr++] = &folio->page;
	batch->usable = nr;
}

/* altmmap_borrow_for_fault() for as many pages from @index on as are easy to get, perhaps none. */
void altmmap_borrow_batch(struct altmmap_object *obj, pgoff_t index, pgoff_t end,
			  struct altmmap_borrowed *batch)
{
	struct altmmap_loan *loan = altmmap_loan(obj);
	struct place at;
	bool hole;

	batch->nr = 0;
	batch->usable = 0;
	loan_note_mapped(loan);

	rcu_read_lock();
	at = place_find(loan, index, min(end, index + ALTMMAP_BORROW_BATCH));
	hole = at.entry ? at.entry == ALTMMAP_ZEROES : !place_unloaded(&at);
	if (altmmap_is_folio(at.entry))
		batch_folios(loan, index, &at, batch);
	rcu_read_unlock();

	if (hole)
		batch_zeroes(loan, at.entry ? 1 : at.end - index, batch);
	batch->usable = altmmap_store_first(obj, index, index + batch->usable) - index;
}

void altmmap_borrow_release(struct altmmap_borrowed *batch)
{
	struct folio *folio, *last = NULL;
	unsigned int i;

	/* Once a folio is unlocked it may be split, so each goes only after its last page. */
	for (i = 0; i < batch->nr; i++, last = folio) {
		folio = page_folio(batch->pages[i]);
		if (last && folio != last)
			altmmap_folio_release(last);
	}
	if (last)
		altmmap_folio_release(last);
}
