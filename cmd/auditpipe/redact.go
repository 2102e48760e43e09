package main

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditpipe/auditpipe/internal/cli"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

func (p *program) redactCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "redact --store STORE EVENT-ID --field NAME... --reason TEXT",
		Short: "Remove fields of one event, for good",
		Long: `Remove whole fields of one event, for good, such as a snapshot that holds a
password. The event stays, shows the fields as removed, and still verifies.

The command shows what will go, asks, and prints the receipt as JSON. It exits
with 1 if a named field could not be removed, and says why. These can be named:

  ` + strings.Join(ledger.AllFields.Names(), "\n  "),
		Example: `  auditpipe redact --store acme 6ab18474-24dc-80df-9755-05477971f376 \
    --field afterState --reason "a password was logged by mistake"`,
		Args: cobra.MinimumNArgs(1),
	}
	p.settingsFlags(cmd)
	var f cli.RedactFlags
	flags := cmd.Flags()
	flags.StringVar(&f.Store, "store", "", "the event's `STORE`, a UUID or a name")
	flags.StringSliceVar(&f.Fields, "field", nil, "remove the field `NAME`; may be repeated")
	flags.StringVar(&f.Reason, "reason", "", "why, as `TEXT` that the receipt keeps for good")
	flags.StringVar(&f.RequestID, "request-id", "", "name the receipt `ID`, which no other request may have (default: a new UUID)")
	flags.DurationVar(&f.Wait, "wait", 5*time.Minute, "how long to wait for the receipt; 0 does not wait")
	flags.BoolVar(&f.DryRun, "dry-run", false, "show what would be removed, and change nothing")
	flags.BoolVar(&f.Yes, "yes", false, "do not ask")
	for _, name := range []string{"store", "field", "reason"} {
		_ = cmd.MarkFlagRequired(name) // fails only for a flag that does not exist
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		// In "--field reason metadata", the second name arrives as an argument.
		f.Fields = append(f.Fields, args[1:]...)
		return p.Redact(cmd.Context(), args[0], f)
	}
	return cmd
}
