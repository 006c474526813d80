/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Sharing pages. Start here.
 *
 * The problem. A snapshot, a clone, the disk's side of a power cut and a commit all need an
 * object as it was at one instant, and none can afford to copy it. The object has to keep its
 * own folios meanwhile, since its futexes, its pins and the rmap all know them. And whoever
 * shares a page may map it, start I/O on it, write it, drop it or go away, in any order.
 *
 * Tables. A table says where each page of such an instant is: in the page cache of a live
 * object (the lender), on a shelf, or nowhere, which is a hole. A shelf is a page cache that
 * belongs to no file. Tables are trees whose nodes are counted and shared, so a checkpoint,
 * which is a table that is kept, is one more reference to a root. Every object that takes part
 * has a table too, in which its own pages point to itself. A page is shared while more than one
 * table reaches its leaf.
 *
 * A lender that is about to change a shared page copies it to a shelf, and one that is about
 * to drop the page moves the folio itself there. Either way it points the leaf at the shelf,
 * in place, which tells all who share the page at once, and takes a new leaf for itself. A
 * borrower that writes copies the page into its own cache, and also takes a new leaf. A page
 * leaves its shelf with its last leaf, and a hole stays one if its lender fills it. So one
 * lookup finds any page, no matter who was cloned from whom, or which of them still exist.
 *
 * The rule. A folio is either lent or writable, and never both. It is lent from when a
 * borrower maps it until the lender's next change to it, and all that time it is
 * write-protected and has no write pinned on it. So a lent folio can always be replaced by a
 * copy, and the lender does that, instead of waiting, if anybody still holds it. What a leaf
 * stands for changes only under the lock of its folio, and only once that folio is out of the
 * borrowers' mappings. So a lookup that is repeated under the folio's lock is final.
 *
 * One race. B is a copy of A. Pages 0 and 1 are in one large folio F of A's.
 *
 *   A stores to page 0.	Page 0 is saved, and F is writable.
 *   B maps page 1.		B write-protects F and finds nobody holding it. F is lent.
 *   B starts an O_DIRECT	The disk is slow, and holds F. The kernel does not say whose
 *   write from page 1.		reference that is, nor whether it reads or writes.
 *   A stores to page 1.	F leaves B's mappings, and page 1 is saved. F is lent, so its
 *				holder can only be reading: A goes on with a copy of F, and
 *				the disk gets the old bytes from F, however long that takes.
 *
 * Had a read from disk into page 0 been under way at the second step, F could not have been
 * lent. B would have had page 1 saved there and then, and mapped the saved page.
 *
 * The files, each of which calls only those after it:
 *
 *   restore.c	copying a table's pages into an object
 *   share.c	checkpoints, and an object's joining and leaving; the table of operations
 *   warm.c	the pages that a rollback can leave unprotected
 *   borrow.c	an object as a borrower
 *   lend.c	an object as a lender
 *   find.c	getting at the page that a table names
 *   family.c	the tables that may share leaves, and so whose mappings to look in
 *   zeroes.c	what a borrower's holes are mapped to
 *   table.c	the tree
 *   shelf.c	the shelves
 *   pool.c	the locks and limits of a mount
 */
#ifndef ALTMMAP_SHARE_H
#define ALTMMAP_SHARE_H

#include "share/table.h"

int altmmap_checkpoint_take(struct altmmap_object *obj, struct altmmap_table *checkpoint,
			    const struct altmmap_ranges *only);
int altmmap_checkpoint_update(struct altmmap_object *obj, struct altmmap_table *checkpoint,
			      pgoff_t start, pgoff_t end);
void altmmap_checkpoint_close(struct altmmap_table *checkpoint);

int altmmap_share_from(struct altmmap_object *obj, struct altmmap_object *origin, bool reader);
void altmmap_share_leave(struct altmmap_object *obj);

#endif
