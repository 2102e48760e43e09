package status

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"
)

// WriteText writes the report for a person.
func (r *Report) WriteText(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	if len(r.Groups) > 0 {
		fmt.Fprintln(table, "GROUP\tTOPIC\tMEMBERS\tLAG")
		for _, g := range r.Groups {
			fmt.Fprintf(table, "%s\t%s\t%d\t%d\n", g.Group, g.Topic, g.Members, g.Lag)
		}
		fmt.Fprintln(table)
	}
	if d := r.Database; d != nil {
		fmt.Fprintf(table, "Partitions ahead\t%d\n", d.PartitionsAhead)
		fmt.Fprintf(table, "Quarantined records\t%d\n", d.Quarantined)
		fmt.Fprintf(table, "Open erasures\t%d\n", d.OpenErasures)
		fmt.Fprintf(table, "Oldest open erasure\t%s\n", ago(d.OldestOpenErasureSeconds))
		fmt.Fprintf(table, "Last checkpoint\t%s\n", ago(d.LastCheckpointSeconds))
		fmt.Fprintf(table, "Unsigned events\t%d\n\n", d.UnsignedEvents)
	}
	if r.Healthy {
		fmt.Fprintln(table, "Nothing is wrong.")
	} else {
		fmt.Fprintln(table, "What is wrong:")
	}
	for _, problem := range r.Problems {
		fmt.Fprintln(table, "-", strings.Join(strings.Fields(problem), " "))
	}
	return table.Flush()
}

func ago(seconds *int64) string {
	if seconds == nil {
		return "none"
	}
	return (time.Duration(*seconds) * time.Second).String() + " ago"
}
