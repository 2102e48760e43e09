package databasetest

import (
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/auditpipe/auditpipe/internal/database"
)

// Index adds every stored event to the search index, as the persist role does in time.
func Index(t testing.TB, pool *pgxpool.Pool) {
	t.Helper()
	backlog, err := database.SearchBacklog(t.Context(), pool)
	if err != nil {
		t.Fatal(err)
	}
	var group errgroup.Group
	group.SetLimit(2)
	for _, tree := range backlog {
		group.Go(func() (err error) {
			for added := int64(1); added != 0 && tree.Events > 0 && err == nil; tree.Events -= added {
				added, err = database.IndexNext(t.Context(), pool, tree.Tree)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		t.Fatal(err)
	}
}
