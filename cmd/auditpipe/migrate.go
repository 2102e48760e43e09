package main

import "github.com/spf13/cobra"

func (p *program) migrateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "migrate",
		Short: "Bring the database's schema up to date",
		Long: `Apply the migrations that the database lacks, and create the partitions for this
month and the next two. Run it as the database's owner. It is safe beside
running replicas, and twice at once.

With --roles it also creates four roles that cannot log in, PREFIX_writer,
PREFIX_eraser, PREFIX_reader and PREFIX_operator, and grants each only what it
needs. Make each login a member of one.

A new database stores events in ledger format 2, in which any personal field can
be removed. An older one stays on format 1 until you give --ledger-format 2,
which running writers follow at once. Upgrade every replica and verifier first.

On a Citus coordinator, --distribute spreads events, ledger and search index over
the workers by store. Ingest waits while existing rows are copied. Upgrade every
replica first.`,
		Example: "  auditpipe migrate --database-url postgres://owner@db/audit --roles auditpipe",
		Args:    cobra.NoArgs,
	}
	p.settingsFlags(cmd)
	roles := cmd.Flags().String("roles", "", "create least-privilege roles whose names start with `PREFIX`")
	beside := cmd.Flags().Bool("second-deployment", false, "create the tables even though another schema of the database has a set")
	format := cmd.Flags().String("ledger-format", "", "store new events in ledger format `N`, 1 or 2")
	distribute := cmd.Flags().Bool("distribute", false, "spread the stores over the workers of a Citus cluster")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return p.Migrate(cmd.Context(), *roles, *format, *beside, *distribute)
	}
	return cmd
}
