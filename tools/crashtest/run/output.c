// SPDX-License-Identifier: GPL-2.0
/* What the commands print, and the file in which the check finds the program's part of it. */

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include "common/report.h"
#include "crashtest/history/history.h"
#include "crashtest/run/output.h"

#define SHOWN_OUTPUT	1024	/* from each end */
#define KEPT_OUTPUT	".altmmap-run-output"

int run_output, other_output;

/* The start of run_output, as far as it had got at the cut. */
static struct {
	char *path;
	int fd;
	__u64 size, hash;
} published;

static int output_open(void)
{
	int fd = memfd_create("output", MFD_CLOEXEC);

	if (fd < 0 || fcntl(fd, F_SETFL, O_APPEND))
		fail_errno(NULL, "cannot make a buffer for output");
	return fd;
}

static void unpublish(void)
{
	unlink(published.path);
}

/* A check that drops privileges could not open a descriptor of ours, so the output gets a name. */
void outputs_open(void)
{
	char *dir = realpath(getenv("TMPDIR") ?: "/tmp", NULL);

	run_output = output_open();
	other_output = output_open();
	published.path = text_of("%s/altmmap-output.XXXXXX", dir ?: "/tmp");
	published.fd = mkostemp(published.path, O_APPEND | O_CLOEXEC);
	if (published.fd < 0)
		fail_errno(NULL, "cannot make %s for the program's output", published.path);
	atexit(unpublish);
	if ((!geteuid() && fchmod(published.fd, 0644)) || setenv("ALTMMAP_RUN_OUTPUT", published.path, 1))
		fail_errno(NULL, "cannot share %s", published.path);
	free(dir);
}

void output_empty(int output)
{
	if (ftruncate(output, 0) || (output == run_output && ftruncate(published.fd, 0)))
		fail_errno(NULL, "cannot empty the buffer for output");
	if (output == run_output) {
		published.size = 0;
		published.hash = 0;
	}
}

__u64 output_size(int output)
{
	struct stat st;

	return fstat(output, &st) ? 0 : st.st_size;
}

/* Its start and its end; to be freed. */
char *output_text(int output)
{
	off_t size = output_size(output), tail = size - SHOWN_OUTPUT;
	char start[SHOWN_OUTPUT + 1] = "", end[SHOWN_OUTPUT + 1] = "";

	if (pread(output, start, SHOWN_OUTPUT, 0) < 0 ||
	    pread(output, end, SHOWN_OUTPUT, tail > SHOWN_OUTPUT ? tail : SHOWN_OUTPUT) < 0)
		fail_errno(NULL, "cannot read a command's output");
	return text_of("%s%s%s", start, tail > SHOWN_OUTPUT ? "\n...\n" : "", end);
}

void print_output(const char *output, FILE *to)
{
	for (int length; *output; output += length + !!output[length]) {
		length = strcspn(output, "\n");
		if (length)
			fprintf(to, "  | %.*s\n", length, output);
	}
}

/* Let the check see the first @size bytes, which are no fewer than the last time in this run. */
void output_publish(__u64 size)
{
	char part[4096];
	ssize_t length;

	while (published.size < size) {
		length = pread(run_output, part, MIN(sizeof(part), size - published.size), published.size);
		if (!length)
			break;
		if (length < 0 || write(published.fd, part, length) != length)
			fail_errno(NULL, "cannot copy the program's output to %s", published.path);
		/* Byte by byte, so that it does not matter in which parts they came. */
		for (ssize_t i = 0; i < length; i++)
			published.hash = hash_pair(published.hash, part[i]);
		published.size += length;
	}
}

__u64 output_hash(void)
{
	return published.hash;
}

/* Leave a copy of what the check sees in @dir, which is at @path. */
void output_keep(int dir, const char *path)
{
	int copy = openat(dir, KEPT_OUTPUT, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
	off_t done = 0;
	ssize_t sent;

	do {
		sent = copy < 0 ? -1 : sendfile(copy, published.fd, &done, MAX_OUTPUT);
	} while (sent > 0);
	if (sent < 0)
		fail_errno(NULL, "cannot keep the program's output in %s", path);
	close(copy);
}
