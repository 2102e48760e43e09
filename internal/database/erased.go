package database

import (
	"context"
	"crypto/sha256"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// CustomerDigest returns the hash that stands for a customer in erased_customers and in the erasure
// tree. It is all that erasure keeps of the id. Digests are stored, so the computation must never
// change.
func CustomerDigest(id string) ledger.Hash {
	return sha256.Sum256([]byte("auditpipe erased customer\x00" + id))
}

// digestBytes returns CustomerDigest as a value for a bytea parameter.
func digestBytes(id string) []byte {
	digest := CustomerDigest(id)
	return digest[:]
}

func customerDigests(ids []string) [][]byte {
	digests := make([][]byte, len(ids))
	for i, id := range ids {
		digests[i] = digestBytes(id)
	}
	return digests
}

// KnowsCustomer reports whether a stored event or a quarantined record has exactly the request's
// customer id, or whether this same request has already erased that customer.
func KnowsCustomer(ctx context.Context, db Querier, request event.ErasureRequest) (known bool, err error) {
	// Events are read apart from the rest, because Citus keeps them on other nodes.
	err = db.QueryRow(ctx, `SELECT true FROM audit_events WHERE actor_id = $1 AND actor_type = 'CUSTOMER' LIMIT 1`, request.CustomerID).Scan(&known)
	if !errors.Is(err, pgx.ErrNoRows) {
		return known, err
	}
	err = db.QueryRow(ctx, `SELECT EXISTS (SELECT FROM quarantine WHERE customer_digests @> ARRAY[$1::bytea] AND topic NOT LIKE '%' || $3)
		OR EXISTS (SELECT FROM erased_customers, erasure_receipts WHERE digest = $1 AND request_id = $2)`,
		digestBytes(request.CustomerID), request.RequestID, event.ErasureTopic).Scan(&known)
	return known, err
}

// Erased returns the set of the given ids that belong to erased customers.
func Erased(ctx context.Context, pool *pgxpool.Pool, ids []string) (map[string]bool, error) {
	var batch pgx.Batch
	erased := queueErased(&batch, ids)
	return erased, pool.SendBatch(ctx, &batch).Close()
}

// queueErased returns a set that holds the erased ids once the batch has run.
func queueErased(batch *pgx.Batch, ids []string) map[string]bool {
	erased := map[string]bool{}
	if len(ids) == 0 {
		return erased
	}
	batch.Queue(`SELECT place FROM unnest($1::bytea[]) WITH ORDINALITY AS asked (digest, place)
		JOIN erased_customers USING (digest)`, customerDigests(ids)).Query(func(rows pgx.Rows) error {
		var place int
		_, err := pgx.ForEachRow(rows, []any{&place}, func() error {
			erased[ids[place-1]] = true
			return nil
		})
		return err
	})
	return erased
}
