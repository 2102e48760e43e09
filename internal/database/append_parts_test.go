package database_test

import (
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func orders(count int) (values []any) {
	for range count {
		values = append(values, order(alice, june))
	}
	return values
}

// wantWholeTree checks that the one tree has a leaf for each row, in the row's place, and no others.
func wantWholeTree(t *testing.T, pool *pgxpool.Pool, size int) {
	t.Helper()
	wantCount(t, pool, size, `audit_events`)
	wantCount(t, pool, 1, `ledger_trees WHERE size = $1 AND size = (SELECT sum(length(leaves)) / 56 FROM ledger_leaves)`, size)
	wantCount(t, pool, size, `(SELECT first_index + n AS leaf_index, encode(substring(leaves FROM n * 56 + 9 FOR 16), 'hex')::uuid AS event_id
		FROM ledger_leaves, generate_series(0, length(leaves) / 56 - 1) n) leaves JOIN audit_events USING (leaf_index, event_id) WHERE leaf_index < $1`, size)
}

func TestALargeBatchIsStoredInPartsThatEndWithItsOffset(t *testing.T) {
	t.Parallel()
	testenv.SkipOnCitus(t, "it adds a trigger")
	pool := databasetest.Pool(t)
	appender := database.NewAppender(pool)
	store := func(values ...any) (database.Appended, error) {
		return appender.Append(t.Context(), batchAt(t, offset(t, pool), values...), false)
	}
	_, err := store(orders(1)...)
	check(t, err)

	// The parts share a repeat and a conflict, and the first has a record to quarantine.
	values := orders(2000)
	first := values[1].(*auditv1.AuditEvent)
	values[0], values[1998], values[1999] = "\xff", first, changed(first, func(e *auditv1.AuditEvent) { e.TargetId = "other" })
	result, err := store(values...)
	check(t, err)
	if result.Stored != 1997 || result.Repeats != 1 || len(result.Quarantined) != 2 || offset(t, pool) != 2001 {
		t.Errorf("stored %+v up to offset %d", result, offset(t, pool))
	}
	wantCount(t, pool, 3, `(SELECT DISTINCT written_by FROM ledger_leaves) transactions`)
	wantWholeTree(t, pool, 1998)

	// If the first part cannot be stored, the last must not move the offset past it.
	values = orders(2000)
	values[0].(*auditv1.AuditEvent).Action = "REFUSED"
	databasetest.Exec(t, pool, `CREATE TRIGGER outage BEFORE INSERT ON audit_events FOR EACH ROW WHEN (NEW.action = 'REFUSED') EXECUTE FUNCTION refuse_change()`)
	if _, err := store(values...); err == nil || offset(t, pool) != 2001 {
		t.Fatalf("a failed part gave %v, and the offset %d", err, offset(t, pool))
	}
	wantWholeTree(t, pool, 1998)
	databasetest.Exec(t, pool, `DROP TRIGGER outage ON audit_events`)
	_, err = store(values...)
	check(t, err)
	wantWholeTree(t, pool, 3998)
}

func TestWritersOfOneTreeKeepItWholeInOneProcessOrSeveral(t *testing.T) {
	t.Parallel()
	const writers, batches, size = 4, 8, 60
	for _, processes := range []int{1, 2} {
		t.Run(fmt.Sprint(processes), func(t *testing.T) {
			pool := databasetest.Pool(t)
			appenders := []*database.Appender{database.NewAppender(pool), database.NewAppender(pool)}
			// A few events reach every writer, several times.
			shared := orders(batches)
			var group errgroup.Group
			for writer := range writers {
				var own []*consumer.Batch
				for n := range batches {
					batch := batchAt(t, int64(n*size), append(orders(size-1), shared[n/4*4])...)
					batch.Spans[0].Partition.Number = int32(writer)
					for i := range batch.Messages {
						batch.Messages[i].Record.Partition = int32(writer)
					}
					own = append(own, batch)
				}
				group.Go(func() error {
					for _, batch := range own {
						if _, err := appenders[writer%processes].Append(t.Context(), batch, false); err != nil {
							return err
						}
					}
					return nil
				})
			}
			check(t, group.Wait())
			wantWholeTree(t, pool, writers*batches*(size-1)+batches/4)
		})
	}
}
