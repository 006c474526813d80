// SPDX-License-Identifier: GPL-2.0
/* Running shell commands so that nothing they start gets away. */

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "common/report.h"
#include "crashtest/run/child.h"

#define SHELL_SYNTAX	"\t\n!\"#$&'()*;<=>?[\\]`{|}~"
#define MAX_WORDS	32
#define KILL_SECONDS	60

/* Blocked throughout, and taken only where it is safe to clean up. */
static sigset_t awaited;
static sigset_t original_mask;
/* The last command started, until it is reaped and its number can be reused. */
static pid_t leader;

double seconds_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec + now.tv_nsec / 1e9;
}

/* Returns a buffer that the next call reuses. */
const char *status_text(int status)
{
	static char text[80];

	if (WIFEXITED(status))
		snprintf(text, sizeof(text), "exited with status %d", WEXITSTATUS(status));
	else
		snprintf(text, sizeof(text), "was killed by signal %d (%s)", WTERMSIG(status),
			 strsignal(WTERMSIG(status)));
	return text;
}

/* Pass signals on to the supervisor, and end as it does. */
static _Noreturn void relay(pid_t supervisor)
{
	int status, received = 0;

	while (!waitpid(supervisor, &status, WNOHANG)) {
		int number = sigwaitinfo(&awaited, NULL);

		if (number > 0 && number != SIGCHLD) {
			received = number;
			kill(supervisor, number);
		}
	}
	/* A shell leaves its loop only if we die of the signal. */
	if (received) {
		signal(received, SIG_DFL);
		raise(received);
		sigprocmask(SIG_UNBLOCK, &awaited, NULL);
	}
	_exit(WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE);
}

/*
 * Return in a new process that adopts its orphaned descendants. This one may
 * have children from before its exec, which are not ours to kill. And should
 * this one get SIGKILL, the new one still cleans up.
 */
void become_supervisor(void)
{
	pid_t supervisor;

	sigemptyset(&awaited);
	sigaddset(&awaited, SIGCHLD);
	sigaddset(&awaited, SIGINT);
	sigaddset(&awaited, SIGQUIT);
	sigaddset(&awaited, SIGTERM);
	sigaddset(&awaited, SIGPIPE);
	if (signal(SIGHUP, SIG_IGN) != SIG_IGN) {
		signal(SIGHUP, SIG_DFL);
		sigaddset(&awaited, SIGHUP);
	}
	signal(SIGCHLD, SIG_DFL);
	sigprocmask(SIG_BLOCK, &awaited, &original_mask);

	supervisor = fork();
	if (supervisor > 0)
		relay(supervisor);
	if (supervisor < 0 || prctl(PR_SET_CHILD_SUBREAPER, 1) || prctl(PR_SET_PDEATHSIG, SIGTERM))
		fail_errno(NULL, "cannot start a supervising process");
}

/* In a session of its own, with no input. Returns -1 and sets errno on failure. */
static pid_t spawn(char *const *words, int output)
{
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	pid_t pid;
	int error;

	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
	posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
	posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setsigmask(&attributes, &original_mask);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK);

	error = posix_spawnp(&pid, words[0], &actions, &attributes, words, environ);
	posix_spawnattr_destroy(&attributes);
	posix_spawn_file_actions_destroy(&actions);
	errno = error;
	return error ? -1 : pid;
}

/* Starting a shell takes as long as a small program does, and plain words need none. */
static pid_t spawn_plain(const char *command, int output)
{
	char *words[MAX_WORDS], *copy;
	int count = 0;
	pid_t pid;

	if (strpbrk(command, SHELL_SYNTAX))
		return -1;
	copy = text_of("%s", command);
	words[0] = strtok(copy, " ");
	while (words[count] && ++count < MAX_WORDS)
		words[count] = strtok(NULL, " ");
	pid = count && count < MAX_WORDS ? spawn(words, output) : -1;
	free(copy);
	return pid;
}

void child_start(const char *command, int output)
{
	leader = spawn_plain(command, output);
	if (leader < 0)
		leader = spawn((char *[]) { "/bin/sh", "-c", (char *)command, NULL }, output);
	if (leader < 0)
		fail_errno(NULL, "cannot run /bin/sh");
}

/* Reap all that have ended, and store the leader's status. False if no child is left. */
static bool reap(int *leader_status)
{
	int status;
	pid_t pid;

	while ((pid = waitpid(-1, &status, WNOHANG)) > 0) {
		if (pid == leader) {
			*leader_status = status;
			leader = 0;
		}
	}
	return !pid;
}

static int await_signal(const sigset_t *signals, int milliseconds)
{
	struct timespec limit = { .tv_nsec = milliseconds * 1000000 };

	return sigtimedwait(signals, NULL, &limit);
}

/* Wait under a second for the last command started. A signal to stop exits from here. */
bool child_wait(int milliseconds, int *status)
{
	int number = await_signal(&awaited, milliseconds);

	if (number == SIGCHLD)
		reap(status);
	else if (number > 0)
		fail(NULL, "stopped by a signal: %s", strsignal(number));
	return !leader;
}

static pid_t parent_of(pid_t pid)
{
	char text[256], *name_end;
	ssize_t length;
	int fd, parent;

	snprintf(text, sizeof(text), "/proc/%d/stat", pid);
	fd = open(text, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return 0;
	length = read(fd, text, sizeof(text));
	close(fd);
	name_end = length > 0 ? memrchr(text, ')', length) : NULL;
	text[sizeof(text) - 1] = '\0';
	return name_end && sscanf(name_end, ") %*c %d", &parent) == 1 ? parent : 0;
}

/* Their children become ours in turn. */
static void kill_adopted(void)
{
	DIR *proc = opendir("/proc");
	struct dirent *entry;

	if (!proc)
		return;
	while ((entry = readdir(proc))) {
		pid_t pid = atoi(entry->d_name);

		if (pid > 0 && parent_of(pid) == getpid())
			kill(pid, SIGKILL);
	}
	closedir(proc);
}

/* Kill and reap every descendant. False if one will not die. */
bool children_kill(void)
{
	double deadline = seconds_now() + KILL_SECONDS;
	int status, patience = 0;
	sigset_t ended;

	sigemptyset(&ended);
	sigaddset(&ended, SIGCHLD);
	if (leader > 0 && !kill(-leader, SIGKILL))
		patience = 4;

	while (reap(&status)) {
		if (seconds_now() > deadline)
			return false;
		/* Searching /proc is slow, and the group is usually all there is. */
		if (patience-- <= 0)
			kill_adopted();
		await_signal(&ended, 10);
	}
	return true;
}
