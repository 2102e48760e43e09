// Command auditpipe runs the audit pipeline, and is also its client. Each file
// here declares the flags and help of one command. What the commands do is in
// internal/cli.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/auditpipe/auditpipe/internal/app/service"
	"github.com/auditpipe/auditpipe/internal/cli"
	"github.com/auditpipe/auditpipe/internal/platform/terminal"
)

// program builds the commands. Their shared flags are parsed into its Env.
type program struct{ cli.Env }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	// The first signal starts an orderly shutdown. A second signal kills the process.
	context.AfterFunc(ctx, stop)
	os.Exit(execute(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

func execute(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	// Any command may print what a producer wrote, so all output is escaped here.
	stdout, stderr = terminal.NewWriter(stdout), terminal.NewWriter(stderr)
	p := &program{cli.Env{Stdin: os.Stdin, Stdout: stdout, Stderr: stderr}}
	root := p.rootCommand()
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	// An error that comes before a command's own code runs is a usage error.
	started := false
	trackStart(root, &started)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	exit, chosen := errors.AsType[cli.ExitError](err)
	if !chosen || exit.Err != nil {
		fmt.Fprintln(stderr, "auditpipe:", err)
	}
	switch {
	case chosen:
		return exit.Code
	case started:
		return cli.ExitFailure
	}
	fmt.Fprintf(stderr, "See `%s --help`.\n", cmd.CommandPath())
	return cli.ExitUsage
}

// trackStart makes cmd and its subcommands set *started when their own code begins to run.
func trackStart(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	} else if !cmd.Runnable() && cmd.HasParent() {
		// Left alone, cobra answers a mistyped subcommand with help and success.
		cmd.Args, cmd.RunE = cobra.NoArgs, func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	}
	for _, sub := range cmd.Commands() {
		trackStart(sub, started)
	}
}

func (p *program) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "auditpipe",
		Short: "An audit pipeline on Kafka and PostgreSQL",
		Long: `auditpipe takes audit events from Kafka, stores them in append-only PostgreSQL,
forwards them to a SIEM, raises alerts and erases customers on request.

Start with "auditpipe dev", which runs all of it on this machine. The other
commands find a running dev by themselves.

Unless a command says otherwise, it exits with 0 on success, 1 on failure and
2 on a mistake in the command line.`,
		Version:          service.Version(),
		SilenceErrors:    true,
		SilenceUsage:     true,
		PersistentPreRun: func(cmd *cobra.Command, _ []string) { p.ConfigGiven = cmd.Flags().Changed("config") },
	}
	root.AddCommand(
		p.devCommand(),
		p.runCommand(),
		p.publishCommand(),
		p.importCommand(),
		p.queryCommand(),
		p.exportCommand(),
		p.subjectCommand(),
		p.eraseCommand(),
		p.redactCommand(),
		p.quarantineCommand(),
		p.migrateCommand(), p.reindexCommand(),
		p.statusCommand(),
		p.verifyCommand(),
		p.keygenCommand(),
		p.ledgerCommand(),
		p.tokenCommand(),
		p.alertsCommand(),
		p.replayCommand(),
		p.configCommand(),
		p.relayCommand(),
		p.bridgeCommand(),
		p.versionCommand(),
	)
	return root
}
