package main

import "github.com/spf13/cobra"

func (p *program) subjectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "subject ID",
		Short: "Show where a person appears, or print their copy",
		Long: `Search every field of every store, and the quarantine, for a customer's id and
for the person's other identifiers, in any letter case. The command shows where
they stand, and what each kind of erasure would leave. It changes nothing.

With --json it prints the person's copy under GDPR article 15 instead: their
events, without other people's ids and addresses. An e-mail or IP address that
is not known to be the person's is withheld, so give each of theirs as --also.`,
		Example: `  auditpipe subject c-42 --also ann@example.com --also 203.0.113.7
  auditpipe subject c-42 --also ann@example.com --json > copy.json`,
		Args: cobra.ExactArgs(1),
	}
	p.settingsFlags(cmd)
	also := cmd.Flags().StringArray("also", nil, "another identifier `TEXT` of the person, such as an e-mail address; may be repeated")
	asCopy := cmd.Flags().Bool("json", false, "print the person's copy")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return p.Subject(cmd.Context(), args[0], *also, *asCopy)
	}
	return cmd
}
