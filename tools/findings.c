// SPDX-License-Identifier: GPL-2.0
/* What crashtest has found, as text or as JSON. */

#include <errno.h>
#include <string.h>

#include "explain.h"
#include "fields.h"
#include "findings.h"
#include "folder.h"
#include "report.h"

#define PLAIN_LETTERS	"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_./+-"

/* A new one has no count yet. */
struct finding *finding_of(struct findings *findings, __u64 cause)
{
	struct finding **link = &findings->first;

	while (*link && (*link)->cause != cause)
		link = &(*link)->next;
	*link = *link ?: calloc(1, sizeof(**link));
	if (!*link)
		fail_errno(NULL, "cannot remember a failure");
	(*link)->cause = cause;
	return *link;
}

/* Make way for a smaller failure with the same cause. */
void finding_clear(struct finding *finding)
{
	if (finding->folder)
		folder_remove_at(AT_FDCWD, finding->folder);
	free(finding->call);
	free(finding->failed_call);
	free(finding->kept);
	free(finding->lost);
	free(finding->survivors);
	free(finding->failure);
	free(finding->output);
	free(finding->folder);
	*finding = (struct finding) { finding->cause, finding->count, .next = finding->next };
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
	size_t size;
	char *text;
	FILE *to = open_text(&text, &size);

	print_quoted(to, "", program_invocation_name);
	print_quoted(to, " crashtest ", subject->mount);
	if (subject->strict)
		fputs(" --strict", to);
	if (subject->setup)
		print_quoted(to, " --setup ", subject->setup);
	print_quoted(to, " --run ", subject->run);
	print_quoted(to, " --check ", subject->check);
	if (subject->timeout != DEFAULT_TIMEOUT)
		fprintf(to, " --timeout %u", subject->timeout);
	if (finding->scenario.fail_at)
		fprintf(to, " --fail-at %llu", finding->scenario.fail_at);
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
	return !finding->call && !finding->failed_call && !*finding->lost;
}

static void print_explanation(const struct finding *finding)
{
	fputs("  ", stdout);
	if (finding->failed_call)
		printf("%s failed with EIO, then ", finding->failed_call);
	printf("cut %s%s: ", finding->call ? "before " : "at exit", finding->call ?: "");
	if (!*finding->lost && (!*finding->kept || !strcmp(finding->kept, ALL_ELSE)))
		puts("nothing was lost");
	else if (!*finding->lost)
		printf("nothing was lost, not even %s\n", finding->kept);
	else if (*finding->kept)
		printf("%s reached the disk, %s did not\n", finding->kept, finding->lost);
	else
		printf("%s did not reach the disk\n", finding->lost);
}

static void finding_as_text(const struct finding *finding, const char *command)
{
	if (finding->call)
		printf("FAILED at sync %llu", finding->scenario.at_sync);
	else
		printf("FAILED at exit");
	printf(": the check %s\n", finding->failure);
	print_explanation(finding);
	print_output(finding->output, stdout);
	if (needs_no_cut(finding))
		puts("  So the check fails without a power cut too.");
	if (finding->folder)
		printf("  The files are in %s\n", finding->folder);
	printf("  %s\n", command);
	if (finding->count > 1)
		printf("  %llu trials failed from this cause.\n", finding->count);
}

static void finding_as_json(const struct finding *finding, const char *command)
{
	json_open(NULL, '{');
	field_number("count", finding->count);
	field_number("at_sync", finding->scenario.at_sync);
	field_text("before", finding->call);
	field_text("failed_sync", finding->failed_call);
	field_text("reached_disk", finding->kept);
	field_text("lost", finding->lost);
	field_text("check", finding->failure);
	field_text("output", finding->output);
	field_text("folder", finding->folder);
	field_text("command", command);
	json_close('}');
}

static void print_each(const struct subject *subject, const struct findings *findings)
{
	for (const struct finding *finding = findings->first; finding; finding = finding->next) {
		/* An error may have come while it was being described. */
		char *command = finding->count && finding->output ? reproducer(subject, finding) : NULL;

		if (command && fields_as_json)
			finding_as_json(finding, command);
		else if (command)
			finding_as_text(finding, command);
		free(command);
	}
}

static const char *not_tried(const struct subject *subject, const struct findings *findings)
{
	if (subject->strict)
		return findings->failed_syncs ? NULL : "failing syncs (--fail-syncs)";
	return findings->failed_syncs ? "lost directory operations and torn pages (--strict)" :
	       "lost directory operations and torn pages (--strict), failing syncs (--fail-syncs)";
}

static const char *result(const struct findings *findings)
{
	for (const struct finding *finding = findings->first; finding; finding = finding->next)
		if (needs_no_cut(finding))
			return "broken";
	return findings->failed ? "failed" : "passed";
}

static void print_json(const struct subject *subject, const struct findings *findings,
		       const char *error)
{
	json_open(NULL, '{');
	field_text("result", error ? "error" : result(findings));
	field_text("error", error);
	json_flag("strict", subject->strict);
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
	field_number("milliseconds", findings->seconds * 1000);
	json_open("failures", '[');
	print_each(subject, findings);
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
	print_each(subject, findings);
	if (error)
		return;
	if (findings->missed)
		printf("In %llu run%s the program made fewer syncs, and was cut at its exit.\n",
		       findings->missed, plural(findings->missed));
	if (findings->unrecorded)
		puts("Outcomes were not told apart: the mount has rules, or no room for a recording.");
	else
		printf("Covered %llu distinct outcome%s of %llu cut%s; at %llu, all that there are.\n",
		       findings->distinct, plural(findings->distinct), findings->cuts,
		       plural(findings->cuts), findings->exhausted);
	if (not_tried(subject, findings))
		printf("Not tried: %s.\n", not_tried(subject, findings));
	printf("%llu trial%s, %llu failed, in %.1f s\n", findings->trials, plural(findings->trials),
	       findings->failed, findings->seconds);
}
