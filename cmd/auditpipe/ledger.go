package main

import "github.com/spf13/cobra"

func ledgerCommand() *cobra.Command { return &cobra.Command{Use: "ledger"} } // SKELETON
