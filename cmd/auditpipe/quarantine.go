package main

import "github.com/spf13/cobra"

func quarantineCommand() *cobra.Command { return &cobra.Command{Use: "quarantine"} } // SKELETON
