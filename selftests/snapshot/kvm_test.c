// SPDX-License-Identifier: GPL-2.0
/*
 * An object as the RAM of a KVM guest. KVM takes its pages through GUP and maps
 * them in page tables of its own, which only MMU notifiers reach.
 */
#include <fcntl.h>
#include <kselftest_harness.h>
#include <pthread.h>
#include <sched.h>
#include <sys/ioctl.h>

#include "lib/feature.h"
#include "lib/mapping.h"
#include "lib/memory.h"

#if defined(__x86_64__) || defined(__i386__)
#include <linux/kvm.h>

/* Aligned, so that KVM can map a huge folio whole. */
#define RAM_BASE	GiB
#define RAM_UNITS	8
#define RUN_PAGES	(6 * RUN_FOLIO_PAGES)
#define ROUNDS		4
#define GUESTS		3
#define SNAPSHOTS	20

/* Each routine visits ECX bytes, EDX apart, from ESI on. */
enum routine { STORE, INCREMENT, COUNT };

static const unsigned char routines[][16] = {
	[STORE] = {
		0x88, 0x06,	/* 1: mov %al, (%esi) */
		0x01, 0xd6,	/*    add %edx, %esi */
		0xe2, 0xfa,	/*    loop 1b */
		0xf4,		/*    hlt */
	},
	[INCREMENT] = {
		0xfe, 0x06,	/* 1: incb (%esi) */
		0x01, 0xd6,	/*    add %edx, %esi */
		0xe2, 0xfa,	/*    loop 1b */
		0xf4,		/*    hlt */
	},
	[COUNT] = {
		0x38, 0x06,	/* 1: cmp %al, (%esi) */
		0x75, 0x01,	/*    jne 2f */
		0x43,		/*    inc %ebx */
		0x01, 0xd6,	/* 2: add %edx, %esi */
		0xe2, 0xf7,	/*    loop 1b */
		0xf4,		/*    hlt */
	},
};

struct guest {
	int vm, cpu;
	struct kvm_run *run;
	long unit;		/* what the calls below count in */
};

static int checked(int ret, const char *what)
{
	if (ret < 0)
		die(what);
	return ret;
}

#define KVM(fd, request, arg)	checked(ioctl(fd, request, arg), #request)

static int idle_vm = -1, idle_cpu = -1;
static pid_t idle_owner;

static void idle_destroy(int unused)
{
	close(idle_cpu);
	close(idle_vm);
}

static _Noreturn void spin(int ready)
{
	idle_destroy(0);
	close(ready);
	for (;;)
		;
}

/* With the other CPUs kept in user space, and so out of the scheduler. */
static void run_alone(void (*fn)(int), int arg)
{
	struct sched_param realtime = { .sched_priority = 1 };
	int self = sched_getcpu(), count = 0, ready[2];
	pid_t spinners[CPU_SETSIZE];
	cpu_set_t all, one;

	checked(pipe(ready), "pipe");
	sched_getaffinity(0, sizeof(all), &all);
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
		if (!CPU_ISSET(cpu, &all))
			continue;
		CPU_ZERO(&one);
		CPU_SET(cpu, &one);
		if (cpu == self) {
			sched_setaffinity(0, sizeof(one), &one);
			continue;
		}
		spinners[count] = child_fork();
		if (!spinners[count])
			spin(ready[1]);
		sched_setaffinity(spinners[count], sizeof(one), &one);
		sched_setscheduler(spinners[count++], SCHED_FIFO, &realtime);
	}
	close(ready[1]);
	checked(read(ready[0], &self, 1), "read");
	close(ready[0]);
	fn(arg);
	while (count--) {
		kill(spinners[count], SIGKILL);
		child_wait(spinners[count]);
	}
	sched_setaffinity(0, sizeof(all), &all);
}

static void idle_create(int kvm)
{
	idle_vm = ioctl(kvm, KVM_CREATE_VM, 0);
	idle_cpu = ioctl(idle_vm, KVM_CREATE_VCPU, 0);
}

/*
 * The first VM and the last make the kernel patch its scheduler. If another CPU
 * runs that code meanwhile, QEMU 7.2 can keep a stale INT3 in it, and the kernel
 * oopses. So one VM outlasts all cases, and comes and goes while no other CPU can.
 */
static void __attribute__((constructor)) idle_start(void)
{
	int kvm = open("/dev/kvm", O_RDWR);

	if (kvm < 0)
		return;
	idle_owner = getpid();
	run_alone(idle_create, kvm);
	close(kvm);
}

static void __attribute__((destructor)) idle_stop(void)
{
	if (idle_owner == getpid())
		run_alone(idle_destroy, 0);
}

static void add_memory(struct guest *guest, int slot, uint64_t base, void *p, size_t length)
{
	struct kvm_userspace_memory_region region = {
		.slot = slot, .guest_phys_addr = base,
		.memory_size = length, .userspace_addr = (uintptr_t)p,
	};

	KVM(guest->vm, KVM_SET_USER_MEMORY_REGION, &region);
}

/* In flat protected mode, with the code elsewhere, it touches only what it is told to. */
static void guest_start(struct guest *guest, int fd, long unit)
{
	struct kvm_segment flat = { .limit = ~0U, .present = 1, .db = 1, .s = 1, .g = 1 };
	struct object ram = { .fd = fd, .size = size_of(fd) };
	int kvm = checked(open("/dev/kvm", O_RDWR), "/dev/kvm");
	struct kvm_sregs sregs;

	guest->unit = unit;
	guest->vm = KVM(kvm, KVM_CREATE_VM, 0);
	add_memory(guest, 0, 0, memcpy(map_anonymous(PAGE), routines, sizeof(routines)), PAGE);
	add_memory(guest, 1, RAM_BASE, map_shared(&ram), ram.size);
	guest->cpu = KVM(guest->vm, KVM_CREATE_VCPU, 0);
	guest->run = (void *)map_range(guest->cpu, 0, KVM(kvm, KVM_GET_VCPU_MMAP_SIZE, 0),
				       PROT_RW, MAP_SHARED);
	close(kvm);

	KVM(guest->cpu, KVM_GET_SREGS, &sregs);
	sregs.cr0 |= 1;
	flat.selector = 8;
	flat.type = 11;
	sregs.cs = flat;
	flat.selector = 16;
	flat.type = 3;
	sregs.ds = flat;
	sregs.es = flat;
	sregs.fs = flat;
	sregs.gs = flat;
	sregs.ss = flat;
	KVM(guest->cpu, KVM_SET_SREGS, &sregs);
}

static long guest_call(struct guest *guest, enum routine routine, long first, long count, int value)
{
	struct kvm_regs regs = {
		.rip = routine * sizeof(routines[0]), .rflags = 2, .rax = value,
		.rsi = RAM_BASE + first * guest->unit, .rcx = count, .rdx = guest->unit,
	};

	KVM(guest->cpu, KVM_SET_REGS, &regs);
	while (ioctl(guest->cpu, KVM_RUN, 0))
		if (errno != EINTR)
			die("KVM_RUN");
	if (guest->run->exit_reason != KVM_EXIT_HLT) {
		fprintf(stderr, "KVM's exit reason is %u\n", guest->run->exit_reason);
		abort();
	}
	KVM(guest->cpu, KVM_GET_REGS, &regs);
	return regs.rbx;
}

/* These act on the first byte of each of @count units. */
static void guest_store(struct guest *guest, long first, long count, int value)
{
	guest_call(guest, STORE, first, count, value);
}

static void guest_increment(struct guest *guest, long first, long count)
{
	guest_call(guest, INCREMENT, first, count, 0);
}

static long guest_count(struct guest *guest, long first, long count, int value)
{
	return guest_call(guest, COUNT, first, count, value);
}

static long host_count(int fd, long unit, long first, long count, int value)
{
	long found = 0;

	for (long i = first; i < first + count; i++)
		found += byte_at(fd, i * unit) == value;
	return found;
}

FIXTURE(kvm) {
	struct object obj;
	struct guest guest;
	long unit, units;	/* the guest has stored 1 to each */
	int fd;
};

FIXTURE_VARIANT(kvm) {
	enum way way;
	unsigned int mode;
	bool run;		/* in order, which makes large folios and writable batches */
};

FIXTURE_VARIANT_ADD(kvm, node) { WAY_NODE };
FIXTURE_VARIANT_ADD(kvm, mount) { WAY_MOUNT };
FIXTURE_VARIANT_ADD(kvm, node_run) { WAY_NODE, .run = true };
FIXTURE_VARIANT_ADD(kvm, mount_run) { WAY_MOUNT, .run = true };
FIXTURE_VARIANT_ADD(kvm, node_huge) { WAY_NODE, ALTMMAP_HUGE };
FIXTURE_VARIANT_ADD(kvm, mount_huge) { WAY_MOUNT, ALTMMAP_HUGE };

FIXTURE_SETUP(kvm)
{
	REQUIRE_MODE(variant->mode);
	if (idle_cpu < 0)
		SKIP(return, "needs KVM on x86");
	ASSERT_OK(object_create(&self->obj, variant->way, variant->mode,
				(RAM_UNITS + 1) * huge_size()));
	self->fd = self->obj.fd;
	self->unit = FOLIO;
	self->units = variant->mode & ALTMMAP_HUGE ? RAM_UNITS : RUN_PAGES;
	guest_start(&self->guest, self->fd, self->unit);

	/* KVM now has every page mapped writable, before anything observes the object. */
	if (variant->run)
		guest_store(&self->guest, 0, self->units, 1);
	for (long i = self->units - 1; i >= 0 && !variant->run; i--)
		guest_store(&self->guest, i, 1, 1);
}

FIXTURE_TEARDOWN_PARENT(kvm)
{
	EXPECT_OK(object_destroy(&self->obj));
}

#define HOST_COUNT(fd, value)		host_count(fd, self->unit, 0, self->units, value)
#define GUEST_COUNT(guest, value)	guest_count(guest, 0, self->units, value)

TEST_F(kvm, a_tracker_reports_what_the_guest_wrote)
{
	struct guest *guest = &self->guest;
	int tracker = tracker_open(self->fd);
	long last = self->units - 1;
	char expected[64];

	ASSERT_OK(tracker);
	for (int round = 0; round < ROUNDS; round++) {
		/* One unit is the same in each round, and the others move. */
		guest_store(guest, 0, 1, 2);
		guest_store(guest, last - round - 1, 2, 2);
		sprintf(expected, "0 %ld-%ld", last - round - 1, last - round);
		EXPECT_STREQ(expected, tracker_spell(tracker, self->unit));

		/* KVM maps a page writable for a load if it can. */
		EXPECT_EQ(round + 3, GUEST_COUNT(guest, 2));
		EXPECT_STREQ("", tracker_spell(tracker, self->unit));
	}

	for (int round = 0; round < ROUNDS; round++) {
		guest_store(guest, 1, last - 1, 3 + round);
		sprintf(expected, "1-%ld", last - 1);
		EXPECT_STREQ(expected, tracker_spell(tracker, self->unit));
		EXPECT_EQ(last - 1, HOST_COUNT(self->fd, 3 + round));
	}
}

TEST_F(kvm, a_tracker_reports_a_store_to_a_hole_and_no_load)
{
	long hole = self->obj.size / self->unit - 1;
	int tracker = tracker_open(self->fd);
	char expected[32];

	ASSERT_OK(tracker);
	EXPECT_EQ(1, guest_count(&self->guest, hole, 1, 0));
	EXPECT_STREQ("", tracker_spell(tracker, self->unit));
	guest_store(&self->guest, hole, 1, 2);
	sprintf(expected, "%ld", hole);
	EXPECT_STREQ(expected, tracker_spell(tracker, self->unit));
}

TEST_F(kvm, snapshots_stay_while_the_guest_goes_on)
{
	int snapshots[ROUNDS];

	for (int round = 0; round < ROUNDS; round++) {
		snapshots[round] = snapshot_take(self->fd);
		ASSERT_OK(snapshots[round]);
		guest_increment(&self->guest, 0, self->units);
	}
	for (int round = 0; round < ROUNDS; round++)
		EXPECT_EQ(self->units, HOST_COUNT(snapshots[round], 1 + round));
	EXPECT_EQ(self->units, GUEST_COUNT(&self->guest, 1 + ROUNDS));
	EXPECT_EQ(self->units, HOST_COUNT(self->fd, 1 + ROUNDS));
}

static long sweeps;
static bool stop;

static void *sweep(void *arg)
{
	FIXTURE_DATA(kvm) * self = arg;

	while (!__atomic_load_n(&stop, __ATOMIC_RELAXED)) {
		guest_increment(&self->guest, 0, self->units);
		__atomic_add_fetch(&sweeps, 1, __ATOMIC_RELAXED);
	}
	return NULL;
}

static void wait_for_a_sweep(void)
{
	long seen = __atomic_load_n(&sweeps, __ATOMIC_RELAXED);

	while (__atomic_load_n(&sweeps, __ATOMIC_RELAXED) < seen + 2)
		usleep(100);
}

TEST_F(kvm, a_snapshot_of_a_running_guest_is_of_one_instant)
{
	pthread_t thread;

	ASSERT_EQ(0, pthread_create(&thread, NULL, sweep, self));
	for (int i = 0; i < SNAPSHOTS; i++) {
		int snapshot = snapshot_take(self->fd), value = byte_at(snapshot, 0);
		long done = HOST_COUNT(snapshot, value);

		wait_for_a_sweep();
		/* The units that the sweep had not reached are one behind. */
		EXPECT_EQ(done, host_count(snapshot, self->unit, 0, done, value));
		EXPECT_EQ(self->units - done, HOST_COUNT(snapshot, (value - 1) & 0xff));
		close(snapshot);
	}
	__atomic_store_n(&stop, true, __ATOMIC_RELAXED);
	pthread_join(thread, NULL);
	EXPECT_EQ(self->units, HOST_COUNT(self->fd, (1 + sweeps) & 0xff));
}

TEST_F(kvm, the_guest_goes_on_from_a_rollback)
{
	long hole = self->obj.size / self->unit - 1;
	int snapshot = snapshot_take(self->fd);
	struct guest *guest = &self->guest;

	ASSERT_OK(snapshot);
	for (int round = 0; round < ROUNDS; round++) {
		long count = self->units - round;

		guest_increment(guest, round, count);
		guest_increment(guest, hole, 1);
		EXPECT_EQ(count, GUEST_COUNT(guest, 2));
		EXPECT_EQ(count, HOST_COUNT(self->fd, 2));
		EXPECT_EQ(1, byte_at(self->fd, hole * self->unit));
		EXPECT_EQ(self->units, HOST_COUNT(snapshot, 1));

		ASSERT_OK(snapshot_roll_back(self->fd, snapshot));
		EXPECT_EQ(self->units, GUEST_COUNT(guest, 1));
		EXPECT_EQ(1, guest_count(guest, hole, 1, 0));
	}
}

static int clone_of(const struct object *template, int number)
{
	char name[16];
	int fd;

	if (template->way != WAY_MOUNT)
		return clone_take(template->fd);
	sprintf(name, "clone%d", number);
	fd = open_beside(template, name, O_RDWR | O_CREAT);
	return reflink(fd, template->fd) ?: fd;
}

TEST_F(kvm, guests_on_clones_diverge)
{
	long hole = self->obj.size / self->unit - 1;
	struct guest guests[GUESTS];
	int clones[GUESTS];
	long long used;

	for (int i = 0; i < GUESTS; i++) {
		clones[i] = clone_of(&self->obj, i);
		ASSERT_OK(clones[i]);
		guest_start(&guests[i], clones[i], self->unit);
	}

	used = used_memory();
	for (int i = 0; i < GUESTS; i++) {
		EXPECT_EQ(self->units, GUEST_COUNT(&guests[i], 1));
		EXPECT_EQ(0, ioc_info(clones[i]).resident_pages);
	}
	EXPECT_GE(used, used_memory());

	/* All write the first unit and a hole, and each has one unit to itself. */
	for (int i = 0; i < GUESTS; i++) {
		EXPECT_EQ(1, guest_count(&guests[i], hole, 1, 0));
		guest_store(&guests[i], 0, 1, 10 + i);
		guest_store(&guests[i], 2 + i, 1, 10 + i);
		guest_store(&guests[i], hole, 1, 10 + i);
		EXPECT_EQ(3, ioc_info(clones[i]).resident_pages);
	}
	for (int i = 0; i < GUESTS; i++) {
		EXPECT_EQ(2, GUEST_COUNT(&guests[i], 10 + i));
		EXPECT_EQ(self->units - 2, GUEST_COUNT(&guests[i], 1));
		EXPECT_EQ(1, guest_count(&guests[i], hole, 1, 10 + i));
		EXPECT_EQ(2, HOST_COUNT(clones[i], 10 + i));
	}
	EXPECT_EQ(self->units, HOST_COUNT(self->fd, 1));
	EXPECT_EQ(0, byte_at(self->fd, hole * self->unit));
}

TEST_F(kvm, a_guest_on_a_clone_does_not_see_the_template_change)
{
	int clone = clone_of(&self->obj, 0);
	struct guest guest;

	ASSERT_OK(clone);
	guest_start(&guest, clone, self->unit);
	EXPECT_EQ(self->units, GUEST_COUNT(&guest, 1));

	/* KVM has the template's own pages mapped for both guests. */
	guest_increment(&self->guest, 0, self->units / 2);
	EXPECT_EQ(self->units, GUEST_COUNT(&guest, 1));
	EXPECT_EQ(self->units / 2, HOST_COUNT(self->fd, 2));

	ASSERT_OK(ioc_punch(self->fd, 0, self->obj.size));
	EXPECT_EQ(self->units, GUEST_COUNT(&self->guest, 0));
	guest_store(&self->guest, 0, self->units, 9);
	guest_increment(&guest, 0, self->units);
	EXPECT_EQ(self->units, GUEST_COUNT(&guest, 2));
	EXPECT_EQ(self->units, HOST_COUNT(self->fd, 9));
}

#else

TEST(kvm)
{
	SKIP(return, "needs KVM on x86");
}

#endif

TEST_HARNESS_MAIN
