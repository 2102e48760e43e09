package database

import (
	"context"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// StoreSummary says how much a store's log holds.
type StoreSummary struct {
	ID                    uuid.UUID
	Events                int64
	FirstMonth, LastMonth time.Time
}

// Stores lists up to limit stores that have events, in order of id and starting at the id first. A
// nil among means all stores.
func Stores(ctx context.Context, db Reader, among []uuid.UUID, first uuid.UUID, limit int) ([]StoreSummary, error) {
	rows, _ := db.Query(ctx, `SELECT store_id, sum(size)::bigint, min(month), max(month) FROM ledger_trees
		WHERE store_id >= $1 AND ($2 OR store_id = ANY($3)) AND size > 0 AND month <> $5
		GROUP BY store_id ORDER BY store_id LIMIT $4`, first, among == nil, among, limit, ledger.ErasureTree().Month)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[StoreSummary])
}

const (
	// namedStoreVersion is the version of every UUID that a store's name stands for.
	namedStoreVersion = 8
	// nameSearchDepth is how many of a store's newest events, and of its oldest, are searched
	// for its name. No index covers the name, so a full search could read the whole store.
	nameSearchDepth = 500
	// nameCandidates is how many names are read from each end. A producer can put any text
	// under the name's key, so the first may be wrong.
	nameCandidates = 3
)

// StoreNames returns the names of those stores whose newest or oldest events carry a name. The
// other events of such a store were sent with the UUID that the name stands for.
func StoreNames(ctx context.Context, db Reader, stores []StoreSummary) (map[uuid.UUID]string, error) {
	names := map[uuid.UUID]string{}
	for _, order := range []string{"DESC", "ASC"} {
		var unnamed [][16]byte
		for _, store := range stores {
			if store.ID.Version() == namedStoreVersion && names[store.ID] == "" {
				unnamed = append(unnamed, store.ID)
			}
		}
		if unnamed == nil {
			break
		}
		var id uuid.UUID
		var name string
		keepName := func() error {
			_, isUUID := event.ParseUUID(name)
			if named, _ := event.ParseStore(name); named == id && !isUUID {
				names[id] = strings.TrimSpace(name)
			}
			return nil
		}
		err := byShard(ctx, db, unnamed, arguments{unnamed, event.StoreNameKey, nameSearchDepth, nameCandidates}, func(inShard string, args arguments) error {
			rows, _ := db.Query(ctx, `SELECT store.id, found.name FROM unnest($1::uuid[]) AS store (id), LATERAL (
				SELECT left(metadata ->> $2, 256) AS name
				FROM (SELECT metadata FROM audit_events WHERE store_id = store.id AND `+inShard+` ORDER BY occurred_at `+order+` LIMIT $3) AS searched
				WHERE metadata ->> $2 IS NOT NULL LIMIT $4) AS found`, args...)
			_, err := pgx.ForEachRow(rows, []any{&id, &name}, keepName)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return names, nil
}
