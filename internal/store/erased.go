package store

import (
	"context"
	"crypto/sha256"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// customerDigest is all that erasure keeps of a customer's id. It is a stored
// format.
func customerDigest(id string) [sha256.Size]byte {
	var room [128]byte
	return sha256.Sum256(append(append(room[:0], "auditpipe erased customer\x00"...), id...))
}

func customerDigests(ids []string) [][]byte {
	all, digests := make([][sha256.Size]byte, len(ids)), make([][]byte, len(ids))
	for i, id := range ids {
		all[i] = customerDigest(id)
		digests[i] = all[i][:]
	}
	return digests
}

// Erased returns those of the ids that belong to erased customers.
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
