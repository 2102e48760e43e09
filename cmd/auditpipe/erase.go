package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditpipe/auditpipe/internal/cli"
)

func (p *program) eraseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "erase CUSTOMER_ID | --from FILE",
		Short: "Anonymise a customer in every store, for good",
		Long: `Anonymise a customer in every store, for good: past events and later ones lose
the actor's id, address and user agent. Staff are never anonymised. The command
then says how many events still mention the id.

With --everywhere, every other field that holds the id or an --also text is
removed too. The command shows what will go, and asks. It exits with 1 if
anything still mentions the person afterwards, and says why.

The request goes through Kafka to the erasure role, so that a restored database
repeats it. If a database is set, the command waits for the receipt and prints
it as JSON; otherwise it prints the request's id.

Ids are case-sensitive. An argument that looks like a mistake, such as a file's
name or an id in quotation marks, is refused unless a customer has exactly that id.

--from takes one id a line, or CSV with a column customer_id. It prints a result
for each line, and exits with 1 if any line failed.`,
		Example: `  auditpipe erase 0b9e7c52-3f0e-4d0a-9a57-6c1f3f1f8a10 --request-id DSR-2041
  auditpipe erase c-42 --everywhere --also ann@example.com --dry-run
  auditpipe erase --from requests.csv --column "Account number"`,
	}
	p.settingsFlags(cmd)
	var f cli.EraseFlags
	flags := cmd.Flags()
	flags.StringVar(&f.RequestID, "request-id", "", "name the receipt `ID`, which no other request may have; a list's are ID-LINE (default: a new UUID)")
	flags.DurationVar(&f.Wait, "wait", 5*time.Minute, "how long to wait for the receipt; 0 does not wait")
	flags.BoolVar(&f.DryRun, "dry-run", false, "show what would be erased and what would be left, and change nothing")
	flags.BoolVar(&f.Everywhere, "everywhere", false, "also remove every other field that holds the person")
	flags.StringArrayVar(&f.Also, "also", nil, "with --everywhere, another identifier `TEXT` of the person, such as an e-mail address; may be repeated")
	flags.BoolVar(&f.Yes, "yes", false, "do not ask")
	flags.StringVar(&f.From, "from", "", "erase each id in `FILE`; - is standard input")
	flags.StringVar(&f.Column, "column", "", "with --from, the `HEADER` of the column of ids")
	flags.BoolVar(&f.JSON, "json", false, "print a dry run's findings, or a list's results with their receipts, as JSON")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		switch isList := flags.Changed("from"); {
		case len(f.Also) > 0 && (isList || !f.Everywhere):
			return errors.New("--also names one person's other identifiers, so it needs --everywhere and one id")
		case isList && len(args) > 0:
			return errors.New("give one id, or --from, but not both")
		case isList:
			return nil
		case f.Column != "":
			return errors.New("--column needs --from")
		}
		return cobra.ExactArgs(1)(cmd, args)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return p.EraseList(cmd.Context(), f)
		}
		return p.Erase(cmd.Context(), args[0], f)
	}
	return cmd
}
