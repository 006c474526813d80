// SPDX-License-Identifier: GPL-2.0
/* A node over a file. libaltmmap does the work and names the cause of a failure; this adds advice. */

#include <attach_path.h>
#include <errno.h>

#include "common/attach.h"
#include "common/report.h"

#define ANY_ERROR		0
#define REMEDY_IMMUTABLE	"See lsattr and swapon."
#define REMEDY_ATTACHED		"Use that node or destroy it; 'altmmapctl list' shows it."
#define REMEDY_DISK		"Use a file on a disk."

static const struct remedy {
	enum attach_problem problem;
	int error;
	const char *text;
} remedies[] = {
	{ ATTACH_CANNOT_OPEN, ENOENT, "Create it first, with 'truncate -s SIZE FILE' for example." },
	{ ATTACH_CANNOT_OPEN, EACCES, "A writable node needs write access; or use --read-only." },
	{ ATTACH_CANNOT_OPEN, EROFS, "Remount it writable, or use --read-only." },
	{ ATTACH_CANNOT_OPEN, ENAMETOOLONG, "Give the file a shorter name." },
	{ ATTACH_CANNOT_OPEN, EPERM, REMEDY_IMMUTABLE },
	{ ATTACH_CANNOT_CREATE, EACCES, "Its directory must be writable; or use --read-only." },
	{ ATTACH_CANNOT_ATTACH, EBUSY, REMEDY_ATTACHED },
	{ ATTACH_CANNOT_ATTACH, EINVAL, "Use an ordinary file, with no link to it named like its journal." },
	{ ATTACH_CANNOT_ATTACH, ELOOP, REMEDY_DISK },
	{ ATTACH_CANNOT_ATTACH, EBADMSG, "Move that file away." },
	{ ATTACH_CANNOT_ATTACH, EPROTONOSUPPORT, "Attach it with the altmmap that wrote it." },
	{ ATTACH_CANNOT_ATTACH, EXDEV,
	  "If that file was renamed, rename the journal to match it. If this is a copy of it,\n"
	  "add --adopt-journal. If it is gone for good, move the journal aside." },
	{ ATTACH_CANNOT_ATTACH, ESTALE,
	  "If you replaced or restored it, move the journal aside, and remove any mark with\n"
	  "'setfattr -x " ALTMMAP_MARK_XATTR " FILE'. If not, it may be half written: keep a copy of both.\n"
	  "For a journal of version 1, --adopt-journal replays it anyway." },
	{ ATTACH_CANNOT_ATTACH, EROFS, "Attach it once without --read-only." },
	{ ATTACH_CANNOT_ATTACH, ENOSPC,
	  "Destroy a node, or make room. Keep the journal: the file may need it." },
	{ ATTACH_CANNOT_ATTACH, EFBIG,
	  "For the latter, copy both to another file system and add --adopt-journal there." },
	{ ATTACH_CANNOT_ATTACH, EPERM, REMEDY_IMMUTABLE },
	{ ATTACH_CANNOT_ATTACH, EDQUOT, "Destroy one; see 'altmmapctl list'." },
	{ ATTACH_NOT_REGULAR, ANY_ERROR, "A backing file and its journal must be ordinary files." },
	{ ATTACH_ON_ALTMMAP, ANY_ERROR, REMEDY_DISK },
	{ ATTACH_FILE_REPLACED, ANY_ERROR, "Try again." },
	{ ATTACH_JOURNAL_IN_USE, ANY_ERROR, REMEDY_ATTACHED },
	{ ATTACH_JOURNAL_CONTENDED, ANY_ERROR, "Try again; lslocks shows who has the lock." },
	{ ATTACH_JOURNAL_STICKY, ANY_ERROR,
	  "Have its owner remove it, or move the file to a directory of your own." },
	{ ATTACH_JOURNAL_FOREIGN, ANY_ERROR,
	  "If that user's commit was cut short, have them attach the file once.\n"
	  "If they had no business with it, move the journal aside." },
	{ ATTACH_JOURNAL_WRITABLE, ANY_ERROR,
	  "If nobody has tampered with it, give it the file's permissions and try again." },
	{ ATTACH_JOURNAL_EXPOSED, ANY_ERROR,
	  "Have its owner attach the file, or give it the file's permissions." },
	{ }
};

static const char *remedy_for(const struct attach_call *call)
{
	if (call->problem == ATTACH_NEEDS_JOURNAL)
		return text_of("Move that journal to %s.\n"
			       "If it is gone, or you have restored the file, accept the file as it is with\n"
			       "'setfattr -x " ALTMMAP_MARK_XATTR " FILE'.", call->journal);
	for (const struct remedy *remedy = remedies; remedy->text; remedy++)
		if (remedy->problem == call->problem &&
		    (remedy->error == ANY_ERROR || remedy->error == call->error))
			return remedy->text;
	return NULL;
}

static _Noreturn void fail_to_attach(const struct attach_call *call, const char *path)
{
	const char *message = altmmap_attach_message(call), *remedy = remedy_for(call);

	errno = message ? call->error : ENOMEM;
	if (!message)
		fail_errno(NULL, "cannot attach %s", path);
	/* fail_errno() has advice for the errors that any call can meet. */
	if (!remedy && call->problem <= ATTACH_CANNOT_OTHER)
		fail_errno(NULL, "%s", call->text);
	fail(remedy, "%s", message);
}

/* Returns the node's number. */
int attach_file(int control, const char *path, __u32 flags, __u64 max_resident)
{
	struct attach_call call = { .control = control };
	int node = altmmap_attach_call(&call, path, flags, max_resident);

	if (node < 0)
		fail_to_attach(&call, path);
	free(call.journal);
	return node;
}
