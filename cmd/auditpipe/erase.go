package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/publish"
	"github.com/auditpipe/auditpipe/internal/store"
)

func eraseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "erase CUSTOMER_ID",
		Short: "Anonymise a customer in every store, for good",
		Long: `Anonymise a customer in every store, for good: past events and later ones lose
the actor's id, address and user agent. Staff are never anonymised.

The request goes through Kafka to the erasure role, so that a restored database
repeats it. If a database is set, the command waits for the receipt and prints
it as JSON; otherwise it prints the request's id.`,
		Example: "  auditpipe erase 0b9e7c52-3f0e-4d0a-9a57-6c1f3f1f8a10 --request-id DSR-2041",
		Args:    cobra.ExactArgs(1),
	}
	load := settingsFlags(cmd, "kafka")
	requestID := cmd.Flags().String("request-id", "", "name the receipt `ID`, which no other request may have (default: a new UUID)")
	wait := cmd.Flags().Duration("wait", 5*time.Minute, "how long to wait for the receipt; 0 does not wait")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		settings, err := load()
		if err != nil {
			return err
		}
		producer, _, err := publish.Connect(cmd.Context(), &settings.Kafka)
		if err != nil {
			return err
		}
		defer producer.Close()
		request := event.ErasureRequest{CustomerID: args[0], RequestID: cmp.Or(*requestID, uuid.NewString()), RequestedAt: time.Now()}
		var pool *pgxpool.Pool
		if *wait > 0 && settings.Database.IsSet() {
			if pool, err = openDatabase(cmd.Context(), settings); err != nil {
				return fmt.Errorf("nothing was published (--wait 0 needs no database): %w", err)
			}
			defer pool.Close()
			if err := store.CheckRequestID(cmd.Context(), pool, request); err != nil {
				return err
			}
		}
		id, err := publish.Erasure(cmd.Context(), producer, &settings.Kafka, request)
		if err != nil {
			return err
		}
		var result any = map[string]string{"requestId": id}
		if pool != nil {
			if result, err = awaitReceipt(cmd.Context(), pool, id, *wait); err != nil {
				return fmt.Errorf("request %s is published and stays in force, but %w", id, err)
			}
		}
		out := json.NewEncoder(cmd.OutOrStdout())
		out.SetIndent("", "  ")
		return out.Encode(result)
	}
	return cmd
}

func awaitReceipt(ctx context.Context, pool *pgxpool.Pool, id string, wait time.Duration) (*store.ErasureReceipt, error) {
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	receipt, err := store.AwaitReceipt(ctx, pool, id)
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("it has no receipt after %s: see whether the erasure role runs, with `auditpipe status`", wait)
	} else if err != nil {
		return nil, fmt.Errorf("its receipt cannot be read: %w", err)
	}
	return receipt, nil
}
