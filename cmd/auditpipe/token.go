package main

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/auditpipe/auditpipe/internal/api/auth"
)

func tokenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "token NAME",
		Short: "Make a bearer token for the API",
		Long: `Make a random token, and print it with its entry for api.auth.tokens. The entry
holds only a hash, so the token is shown this once. NAME is what the access log
will call its bearer.`,
		Example: `  auditpipe token auditor --role compliance --expires-in 720h
  auditpipe token support --role viewer@0b9f6c52-3f0e-4d0b-9a57-1c2d3e4f5a6b`,
		Args: cobra.ExactArgs(1),
	}
	roles := cmd.Flags().StringSlice("role", nil, "a `ROLE` for every store, or ROLE@STORE-UUID for one; may be repeated")
	lifetime := cmd.Flags().Duration("expires-in", 0, "how long the token works (default: for ever)")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	_ = cmd.MarkFlagRequired("role") // fails only for a flag that does not exist
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		token, hash := auth.NewToken()
		entry := auth.Token{Name: args[0], Hash: hash, Roles: *roles}
		if *lifetime != 0 {
			entry.Expires = time.Now().Add(*lifetime).UTC().Truncate(time.Second)
		}
		if err := entry.Validate(); err != nil {
			return exitError{exitUsage, err}
		}
		out := cmd.OutOrStdout()
		if *asJSON {
			return json.NewEncoder(out).Encode(map[string]any{"token": token, "entry": entry})
		}
		fmt.Fprintf(out, "# The token, shown this once: %s\n# For the settings file:\n", token)
		encoder := yaml.NewEncoder(out)
		encoder.SetIndent(2)
		return encoder.Encode(map[string]any{"api": map[string]any{"auth": map[string]any{"tokens": []auth.Token{entry}}}})
	}
	return cmd
}
