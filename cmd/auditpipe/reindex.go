package main

import "github.com/spf13/cobra"

func (p *program) reindexCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reindex",
		Short: "Have the search index built again",
		Long: `Delete the search index, which the persist role then builds again from the stored
events. Searches give the same results meanwhile, more slowly. Run it as the
database's owner.`,
		Example: "  auditpipe reindex --database-url postgres://owner@db/audit",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return p.Reindex(cmd.Context()) },
	}
	p.settingsFlags(cmd)
	return cmd
}
