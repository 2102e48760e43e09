// Package findings prints where a person was found, and what an erasure or a redaction would do.
package findings

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/auditpipe/auditpipe/internal/platform/terminal"
	"github.com/auditpipe/auditpipe/internal/subjectrequest"
)

// maxStaying is the most fields that are listed one by one.
const maxStaying = 20

// Count counts events and quarantined records in words. It leaves out the records if there are none.
func Count(events, records int) string {
	if records == 0 {
		return plural(events, "event")
	}
	return plural(events, "event") + " and " + plural(records, "quarantined record")
}

func plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// Places prints where the identifiers stand.
func Places(out io.Writer, f *subjectrequest.Findings) {
	if f.Events+f.Records == 0 {
		fmt.Fprintln(out, "No event or quarantined record mentions the person.")
	} else {
		fmt.Fprintf(out, "The person is in %s.\n", Count(f.Events, f.Records))
	}
	for _, identifier := range f.Identifiers {
		fmt.Fprintf(out, "  %s: %s\n", terminal.Sanitise(identifier.Text), Count(identifier.Events, 0))
	}
	if len(f.Places) > 0 {
		table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
		fmt.Fprintln(table, "\nSTORE\tFIELD\tEVENTS\tLEFT BY erase\tLEFT BY --everywhere")
		for _, p := range f.Places {
			fmt.Fprintf(table, "%s\t%s\t%d\t%d\t%d\n", terminal.Sanitise(p.String()), p.Field, p.Events, p.LeftByErase, p.LeftByEverywhere)
		}
		_ = table.Flush() // like the other writes to a terminal
	}
	if len(f.RecordIDs) > 0 {
		fmt.Fprintf(out, "\nIn the quarantine (see `auditpipe quarantine show`): %s\n", strings.Trim(fmt.Sprint(f.RecordIDs), "[]"))
	}
	if len(f.Suggestions) > 0 {
		fmt.Fprintf(out, "\nAlso seen with the person; give those that are theirs alone as --also: %s\n", terminal.Sanitise(strings.Join(f.Suggestions, ", ")))
	}
}

// Effect prints what one kind of erasure would change and leave.
func Effect(out io.Writer, f *subjectrequest.Findings, everywhere bool) {
	effect, command := f.Erase, "erase"
	if everywhere {
		effect, command = f.Everywhere, "erase --everywhere"
	}
	if effect.Refusal != "" {
		fmt.Fprintf(out, "\n`%s` would be refused: %s.\n", command, effect.Refusal)
		return
	}
	fmt.Fprintf(out, "\n`%s` would change %s, and leave the person in %s.\n",
		command, Count(effect.ChangedEvents, effect.ChangedRecords), Count(effect.LeftEvents, effect.LeftRecords))
	if fields := fieldsOf(f, func(p subjectrequest.Place) bool { return p.Events > p.LeftByEverywhere }); everywhere && fields != "" {
		fmt.Fprintf(out, "  It removes the whole of each field that holds the person: %s.\n", fields)
	}
	Reasons(out, effect)
}

func fieldsOf(f *subjectrequest.Findings, wanted func(subjectrequest.Place) bool) string {
	var fields []string
	for _, place := range f.Places {
		if wanted(place) && !slices.Contains(fields, place.Field) {
			fields = append(fields, place.Field)
		}
	}
	return strings.Join(fields, ", ")
}

// Reasons prints why an erasure leaves what it leaves.
func Reasons(out io.Writer, effect subjectrequest.Effect) {
	for _, r := range effect.Reasons {
		fmt.Fprintf(out, "  Left in %s (%s): %s.\n", Count(r.Events, 0), strings.Join(r.Fields, ", "), r.Explanation)
	}
}

// Remainder says, in one line, what a search after an erasure found.
func Remainder(f *subjectrequest.Findings) string {
	verb, whom := "mention", "the id"
	if len(f.Identifiers) > 1 {
		whom = "the person"
	}
	if f.Events == 1 && f.Records == 0 {
		verb = "mentions"
	}
	text := fmt.Sprintf("%s still %s %s", Count(f.Events, f.Records), verb, whom)
	if fields := fieldsOf(f, func(subjectrequest.Place) bool { return true }); fields != "" {
		text += " (" + fields + ")"
	}
	return text
}

// Doubts says how many texts only resemble an identifier, if any do.
func Doubts(out io.Writer, events, records int) {
	if events+records > 0 {
		fmt.Fprintf(out, "Not counted: %s with a text that only resembles an identifier. No copy or erasure takes such a text; `auditpipe redact` can.\n",
			Count(events, records))
	}
}

// Staying lists the fields that no erasure removes.
func Staying(out io.Writer, f *subjectrequest.Findings) {
	if len(f.Staying)+f.DoubtfulRecords == 0 {
		return
	}
	fmt.Fprintln(out)
	Doubts(out, f.DoubtfulEvents, f.DoubtfulRecords)
	if len(f.Staying) == 0 {
		return
	}
	fmt.Fprintf(out, "No erasure removes these fields (the newest, up to %d):\n", maxStaying)
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "STORE\tEVENT\tACTION\tFIELD\tWHY")
	for _, s := range f.Staying[:min(len(f.Staying), maxStaying)] {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", terminal.Sanitise(s.String()), s.EventID, terminal.Sanitise(s.Action), s.Field, s.Why)
	}
	_ = table.Flush() // like the other writes to a terminal
}

// Plans prints what a redaction would do. It prints no value, since the value is often a secret.
func Plans(out io.Writer, plans []subjectrequest.Plan) {
	for _, p := range plans {
		fmt.Fprintf(out, "Event %s, %s at %s:\n", p.EventID, terminal.Sanitise(p.Action), p.OccurredAt.Format(time.RFC3339))
		for _, field := range p.Removes {
			fmt.Fprintf(out, "  %s will be removed, all of it\n", field)
		}
		for _, kept := range p.Kept {
			fmt.Fprintf(out, "  %s cannot be removed: %s\n", kept.Field, kept.Explanation)
		}
		for _, field := range p.RemovedBefore {
			fmt.Fprintf(out, "  %s was removed before\n", field)
		}
		for _, field := range p.Empty {
			fmt.Fprintf(out, "  %s is empty\n", field)
		}
	}
}

// Preview is Effect in one line.
func Preview(f *subjectrequest.Findings, everywhere bool) string {
	effect, removed, why := f.Erase, "", ""
	if everywhere {
		effect, why = f.Everywhere, Explanations(f.Everywhere)
		if fields := fieldsOf(f, func(p subjectrequest.Place) bool { return p.Events > p.LeftByEverywhere }); fields != "" {
			removed = " (" + fields + ")"
		}
	}
	return fmt.Sprintf("would change %s%s, and leave the id in %s%s",
		Count(effect.ChangedEvents, effect.ChangedRecords), removed, Count(effect.LeftEvents, effect.LeftRecords), why)
}

// Explanations is Reasons as the end of a line.
func Explanations(effect subjectrequest.Effect) (text string) {
	for _, reason := range effect.Reasons {
		text += "; " + reason.Explanation
	}
	return text
}
