// Command auditpipe runs the audit pipeline and talks to a running one.
package main

import (
	"os"

	"github.com/spf13/cobra"
)

func main() {
	root := &cobra.Command{Use: "auditpipe"}
	root.AddCommand(
		devCommand(),
		runCommand(),
		publishCommand(),
		queryCommand(),
		exportCommand(),
		eraseCommand(),
		quarantineCommand(),
		migrateCommand(),
		statusCommand(),
		verifyCommand(),
		keygenCommand(),
		ledgerCommand(),
		tokenCommand(),
		alertsCommand(),
		replayCommand(),
		configCommand(),
		relayCommand(),
		bridgeCommand(),
		versionCommand(),
	)
	if root.Execute() != nil {
		os.Exit(1)
	}
}
