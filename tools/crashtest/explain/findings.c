// SPDX-License-Identifier: GPL-2.0
/* What crashtest has found, as text or as JSON. */

#include <errno.h>
#include <string.h>

#include "common/fields.h"
#include "common/report.h"
#include "crashtest/explain/findings.h"
#include "crashtest/run/output.h"

#define PLAIN_LETTERS	"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_./+-"

static bool finding_has_lost(const struct finding *finding, __u64 losses)
{
	for (int i = 0; losses && i < RECENT_LOSSES; i++)
		if (finding->losses[i] == losses)
			return true;
	return false;
}

/*
 * One loss has one cure, however the complaint changes as the program goes on.
 * An unsynced append loses its size or its data, at one cut. At different cuts those are two
 * faults. And one that a real filesystem can show deserves an example that it can.
 */
static bool finding_has(const struct finding *finding, struct cause cause, __u64 cut, bool real)
{
	if (real && !finding->on)
		return false;
	if (finding_has_lost(finding, cause.losses))
		return true;
	return finding->cause.hash == cause.hash &&
	       (finding->last_cut == cut || !cause.kinds || finding->cause.kinds & cause.kinds);
}

/* @real if a real model leaves the failure. A new finding has no count yet. */
struct finding *finding_of(struct findings *findings, struct cause cause, bool real)
{
	struct finding **link = &findings->first;

	while (*link && !finding_has(*link, cause, findings->cuts, real))
		link = &(*link)->next;
	*link = *link ?: calloc(1, sizeof(**link));
	if (!*link)
		fail_errno(NULL, "cannot remember a failure");
	if (!(*link)->count)
		(*link)->cause.hash = cause.hash;
	(*link)->cause.kinds |= cause.kinds;
	if (!finding_has_lost(*link, cause.losses))
		(*link)->losses[(*link)->nr_losses++ % RECENT_LOSSES] = cause.losses;
	(*link)->last_cut = findings->cuts;
	return *link;
}

static void print_quoted(FILE *to, const char *before, const char *word)
{
	fputs(before, to);
	if (!word[strspn(word, PLAIN_LETTERS)]) {
		fputs(word, to);
		return;
	}
	putc('\'', to);
	for (; *word; word++) {
		if (*word == '\'')
			fputs("'\\'", to);
		putc(*word, to);
	}
	putc('\'', to);
}

/* To be freed. */
static char *reproducer(const struct subject *subject, const struct finding *finding)
{
	static const char *const faults[] = {
		[FAULT_SYNC] = "--fail-at", [FAULT_EVICTING_SYNC] = "--evict --fail-at",
		[FAULT_WRITE] = "--fail-write-at", [FAULT_SHORT_WRITE] = "--short --fail-write-at",
	};
	size_t size;
	char *text;
	FILE *to = open_text(&text, &size);

	print_quoted(to, "", program_invocation_name);
	print_quoted(to, " crashtest ", subject->mount);
	if (subject->models.name)
		fprintf(to, " --model %s", finding->model->name);
	else if (is_strict(subject))
		fputs(" --strict", to);
	if (subject->models.sector)
		fprintf(to, " --sector %u", subject->models.sector);
	if (subject->one_run)
		fputs(" --one-run", to);
	if (subject->setup)
		print_quoted(to, " --setup ", subject->setup);
	print_quoted(to, " --run ", subject->run);
	if (subject->recover)
		print_quoted(to, " --recover ", subject->recover);
	print_quoted(to, " --check ", subject->check);
	if (subject->timeout != DEFAULT_TIMEOUT)
		fprintf(to, " --timeout %u", subject->timeout);
	if (finding->scenario.fault)
		fprintf(to, " %s %llu", faults[finding->scenario.fault], finding->scenario.fault_at);
	if (finding->scenario.at_sync == AT_EXIT)
		fputs(" --at-sync exit", to);
	else
		fprintf(to, " --at-sync %llu", finding->scenario.at_sync);
	fprintf(to, " %s", finding->survivors);
	fclose(to);
	return text;
}

static bool needs_no_cut(const struct finding *finding)
{
	return !finding->call && !finding->failed_call && !*finding->lost && !finding->verdict.second_cut;
}

static const char *fault_text(const struct finding *finding)
{
	static const char *const texts[] = {
		[FAULT_SYNC] = "failed with EIO",
		[FAULT_EVICTING_SYNC] = "failed with EIO and its pages were evicted",
		[FAULT_WRITE] = "failed with ENOSPC",
		[FAULT_SHORT_WRITE] = "wrote only half",
	};

	return texts[finding->scenario.fault];
}

static void print_explanation(const struct finding *finding)
{
	/* An eviction is recorded as a write of the old data, which would be told as kept. */
	bool evicted = finding->scenario.fault == FAULT_EVICTING_SYNC && !*finding->lost;
	char *sides = evicted ? text_of("nothing else was lost") :
				explain_sides(finding->kept, finding->lost);

	if (finding->failed_call)
		printf("%s %s, then ", finding->failed_call, fault_text(finding));
	printf("cut %s%s: %s\n", finding->call ? "before " : "at exit", finding->call ?: "", sides);
	free(sides);
}

/* Only a search of all real models can tell where a failure cannot happen. */
static bool compares_models(const struct subject *subject)
{
	return (subject->models.set & REAL_MODELS) == REAL_MODELS;
}

static void print_models(unsigned int set, const char *last_joint)
{
	for (const struct model *model = models; set; model++) {
		if (!(set & model_bit(model)))
			continue;
		set &= ~model_bit(model);
		printf("%s%s", model->name, !set ? "" : set & (set - 1) ? ", " : last_joint);
	}
}

static void print_where(struct finding *finding)
{
	fputs(finding->on ? "  It can happen on " : "  POSIX allows it, but it was not found on ", stdout);
	print_models(finding->on ?: REAL_MODELS, finding->on ? " and " : " or ");
	puts(".");
	finding->told_on = finding->on;
}

/* In text, a finding is told at once. */
void finding_print(const struct subject *subject, struct finding *finding)
{
	char *command;

	if (fields_as_json)
		return;
	if (finding->call)
		printf("FAILED at sync %llu", finding->scenario.at_sync);
	else
		printf("FAILED at exit");
	printf(": the check %s\n  ", finding->verdict.failure);
	print_explanation(finding);
	if (finding->verdict.second_cut)
		printf("  then, during recovery, %s\n", finding->verdict.second_cut);
	print_output(finding->verdict.output, stdout);
	if (needs_no_cut(finding))
		puts("  So the check fails without a power cut too.");
	if (compares_models(subject))
		print_where(finding);
	if (finding->folder)
		printf("  The files are in %s\n", finding->folder);
	command = reproducer(subject, finding);
	printf("  %s\n", command);
	free(command);
	flush_output();
}

/* What the rest of the test has added to a finding. */
static void finding_sum_up(const struct subject *subject, struct finding *finding)
{
	if (finding->count < 2 && (!compares_models(subject) || finding->on == finding->told_on))
		return;
	printf("%llu trial%s failed from this cause: ", finding->count, plural(finding->count));
	print_explanation(finding);
	if (compares_models(subject))
		print_where(finding);
}

static void finding_as_json(const struct subject *subject, const struct finding *finding)
{
	bool sync = finding->scenario.fault < FAULT_WRITE;
	char *command = reproducer(subject, finding);

	json_open(NULL, '{');
	field_number("count", finding->count);
	field_number("at_sync", finding->scenario.at_sync);
	field_text("before", finding->call);
	field_text("failed_sync", sync ? finding->failed_call : NULL);
	field_text("failed_write", sync ? NULL : finding->failed_call);
	field_text("fault", fault_text(finding));
	field_text("reached_disk", finding->kept);
	field_text("lost", finding->lost);
	field_text("during_recovery", finding->verdict.second_cut);
	if (subject->models.name) {
		json_open("filesystems", '[');
		for (const struct model *model = models; model->real; model++)
			if (finding->on & model_bit(model))
				field_text(NULL, model->name);
		json_close(']');
	}
	field_text("check", finding->verdict.failure);
	field_text("output", finding->verdict.output);
	field_text("folder", finding->folder);
	field_text("command", command);
	json_close('}');
	free(command);
}

static const char *not_tried(const struct subject *subject, const struct findings *findings)
{
	if (is_strict(subject))
		return findings->failed_syncs ? NULL : "failing syncs (--fail-syncs)";
	return findings->failed_syncs ? "lost directory operations and torn pages (--strict)" :
	       "lost directory operations and torn pages (--strict), failing syncs (--fail-syncs)";
}

static const char *result(const struct findings *findings)
{
	for (const struct finding *finding = findings->first; finding; finding = finding->next)
		if (finding->count && needs_no_cut(finding))
			return "broken";
	return findings->failed ? "failed" : "passed";
}

static void print_json(const struct subject *subject, const struct findings *findings,
		       const char *error)
{
	json_open(NULL, '{');
	field_text("result", error ? "error" : result(findings));
	field_text("error", error);
	json_flag("strict", is_strict(subject));
	field_text("model", subject->models.name);
	json_flag("recorded", !findings->unrecorded);
	json_flag("wrote", findings->wrote);
	field_text("not_tried", not_tried(subject, findings));
	field_number("syncs", findings->syncs);
	field_number("cuts", findings->cuts);
	field_number("cuts_exhausted", findings->exhausted);
	field_number("cuts_missed", findings->missed);
	field_number("trials", findings->trials);
	field_number("distinct", findings->distinct);
	field_number("failed", findings->failed);
	field_number("did_not_fit", findings->unfit);
	field_number("milliseconds", findings->seconds * 1000);
	json_open("failures", '[');
	/* An error may have come while one was being described. */
	for (const struct finding *finding = findings->first; finding; finding = finding->next)
		if (finding->count)
			finding_as_json(subject, finding);
	json_close(']');
	json_close('}');
}

/* @error is why the test ended early, or NULL. */
void findings_print(const struct subject *subject, const struct findings *findings,
		    const char *error)
{
	if (fields_as_json) {
		print_json(subject, findings, error);
		return;
	}
	if (error)
		return;
	for (struct finding *finding = findings->first; finding; finding = finding->next)
		finding_sum_up(subject, finding);
	if (findings->unfit)
		printf("%llu outcome%s did not fit the mount. A disk of that size cannot leave them.\n",
		       findings->unfit, plural(findings->unfit));
	if (findings->missed)
		printf("In %llu run%s the program made fewer syncs, and was cut at its exit.\n",
		       findings->missed, plural(findings->missed));
	if (findings->unrecorded)
		puts("Outcomes were not told apart: the mount has rules, or no room for a recording.");
	else
		printf("Covered %llu distinct outcome%s of %llu cut%s; no more exist at %llu of them.\n",
		       findings->distinct, plural(findings->distinct), findings->cuts,
		       plural(findings->cuts), findings->exhausted);
	if (not_tried(subject, findings))
		printf("Not tried: %s.\n", not_tried(subject, findings));
	printf("%llu trial%s, %llu failed, in %.1f s\n", findings->trials, plural(findings->trials),
	       findings->failed, findings->seconds);
}
