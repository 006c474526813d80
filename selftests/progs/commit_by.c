// SPDX-License-Identifier: GPL-2.0
/*
 * Usage: commit_by WAY
 *
 * Puts "new" in the file f of the current directory, syncs it and prints "ok", in a way
 * that a shell cannot. These ways are faulty:
 *
 *   thread	writes while another thread's fdatasync is under way
 *   ring	gives io_uring a write and an fsync that is not linked to it
 *   tmpfile	syncs an O_TMPFILE file before it has a name, and not after
 *   short	takes a write that succeeds for a whole one
 *   reread	after a failed fsync, writes again what it reads back
 *
 * These are sound: linked (as ring), aio, tmpfile-synced and careful (as short).
 */
#include <err.h>
#include <fcntl.h>
#include <linux/aio_abi.h>
#include <linux/io_uring.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define TEXT	"new\n"
#define LENGTH	4

#define must(call) ({				\
	__auto_type result_ = (call);		\
						\
	if ((long)result_ < 0 && (long)result_ > -4096)	\
		err(1, "%s", #call);		\
	result_;				\
})

static int fd;
static pid_t flusher;

static void *flush(void *unused)
{
	__atomic_store_n(&flusher, gettid(), __ATOMIC_RELEASE);
	must(fdatasync(fd));
	return NULL;
}

static bool flusher_waits(void)
{
	char path[64], state = 0;
	FILE *stat;

	snprintf(path, sizeof(path), "/proc/self/task/%d/stat", __atomic_load_n(&flusher, __ATOMIC_ACQUIRE));
	stat = fopen(path, "r");
	if (stat && (fscanf(stat, "%*d %*s %c", &state) != 1 || fclose(stat)))
		errx(1, "cannot read %s", path);
	return state == 'D';
}

/* The mount needs a rule that delays syncs. */
static void by_thread(void)
{
	pthread_t thread;

	pthread_create(&thread, NULL, flush, NULL);
	while (!flusher_waits())
		usleep(1000);
	must(write(fd, TEXT, LENGTH));
	pthread_join(thread, NULL);
}

static void by_ring(bool linked)
{
	struct io_uring_params params = {};
	int ring = must(syscall(SYS_io_uring_setup, 2, &params));
	char *queue = must(mmap(NULL, params.sq_off.array + 8, PROT_READ | PROT_WRITE, MAP_SHARED, ring,
				IORING_OFF_SQ_RING));
	struct io_uring_sqe *entries = must(mmap(NULL, 2 * sizeof(*entries), PROT_READ | PROT_WRITE,
						 MAP_SHARED, ring, IORING_OFF_SQES));

	entries[0] = (struct io_uring_sqe) { IORING_OP_WRITE, linked ? IOSQE_IO_LINK : 0, .fd = fd,
					     .addr = (uintptr_t)TEXT, .len = LENGTH };
	entries[1] = (struct io_uring_sqe) { IORING_OP_FSYNC, .fd = fd };
	((__u32 *)(queue + params.sq_off.array))[1] = 1;
	__atomic_store_n((__u32 *)(queue + params.sq_off.tail), 2, __ATOMIC_RELEASE);
	must(syscall(SYS_io_uring_enter, ring, 2, 2, IORING_ENTER_GETEVENTS, NULL, 0));
}

static void by_aio(void)
{
	struct iocb sync = { .aio_lio_opcode = IOCB_CMD_FDSYNC, .aio_fildes = fd }, *list = &sync;
	aio_context_t context = 0;
	struct io_event event;

	must(write(fd, TEXT, LENGTH));
	must(syscall(SYS_io_setup, 1, &context));
	must(syscall(SYS_io_submit, context, 1, &list));
	must(syscall(SYS_io_getevents, context, 1, 1, &event, NULL));
	if (event.res)
		errx(1, "the sync failed");
}

static void by_tmpfile(bool again)
{
	int file = must(open(".", O_TMPFILE | O_WRONLY, 0644));
	char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", file);
	must(write(file, TEXT, LENGTH));
	must(fsync(file));
	must(linkat(AT_FDCWD, path, AT_FDCWD, "t", AT_SYMLINK_FOLLOW));
	if (again)
		must(fsync(file));
	must(rename("t", "f"));
	must(fsync(must(open(".", O_RDONLY))));
}

/* These two say nothing if they give up, since the check takes any output for success. */
static bool by_write(bool careful)
{
	ssize_t done = write(fd, TEXT, LENGTH);

	if (careful && done > 0 && done < LENGTH)
		done = write(fd, TEXT + done, LENGTH - done);
	return done > 0 && !fsync(fd);
}

static bool by_rereading(void)
{
	char text[LENGTH];

	must(write(fd, TEXT, LENGTH));
	return !fsync(fd) || (pread(fd, text, LENGTH, 0) == LENGTH &&
			      pwrite(fd, text, LENGTH, 0) == LENGTH && !fsync(fd));
}

int main(int argc, char **argv)
{
	const char *way = argc == 2 ? argv[1] : "";
	bool done = true;

	fd = must(open("f", O_RDWR));
	if (!strcmp(way, "thread"))
		by_thread();
	else if (!strcmp(way, "ring") || !strcmp(way, "linked"))
		by_ring(*way == 'l');
	else if (!strcmp(way, "aio"))
		by_aio();
	else if (!strcmp(way, "tmpfile") || !strcmp(way, "tmpfile-synced"))
		by_tmpfile(strchr(way, '-'));
	else if (!strcmp(way, "short") || !strcmp(way, "careful"))
		done = by_write(*way == 'c');
	else if (!strcmp(way, "reread"))
		done = by_rereading();
	else
		errx(2, "usage: commit_by WAY");
	return !done || puts("ok") < 0;
}
