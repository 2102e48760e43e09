package outbox_test

import (
	"context"
	"log"
	"os"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/audit"
	"github.com/auditpipe/auditpipe/audit/outbox"
)

func Example() {
	ctx := audit.WithStore(context.Background(), "7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f")
	pool, err := pgxpool.New(ctx, os.Getenv("DATABASE_URL"))
	if err != nil {
		log.Fatal(err)
	}
	publisher, err := audit.New(audit.Options{Brokers: []string{"127.0.0.1:9092"}})
	if err != nil {
		log.Fatal(err)
	}
	defer publisher.Close()
	box, err := outbox.New(publisher, outbox.Options{})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := pool.Exec(ctx, box.Schema()); err != nil {
		log.Fatal(err)
	}
	go func() { log.Print(box.Relay(pool).Run(ctx)) }()

	err = pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `UPDATE orders SET status = 'cancelled' WHERE id = 7`); err != nil {
			return err
		}
		return box.Write(ctx, tx, audit.Event{Action: "ORDER_CANCELLED", TargetType: "ORDER", TargetID: "7"})
	})
	if err != nil {
		log.Fatal(err)
	}
}
