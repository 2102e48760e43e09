package database

import (
	"context"
	"errors"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// fetchExport asks for several batches at once, so that the server prepares the next batch while
// this process encodes the previous one. A batch fits in the server's work_mem, and this process
// holds only one row at a time.
var fetchExport = strings.Repeat("FETCH 500 FROM export;", 20)

// Export visits every matching event on one snapshot: store by store, and in each store oldest first.
// It reads every row of the time range and never uses the search index, which the ledger does not
// cover. The row is valid only during the visit.
func Export(ctx context.Context, db Reader, filter Filter, visit func(*Row) error) error {
	one := filter
	one.Stores = nil
	return readSnapshot(ctx, db, one.inIndexOrder(), func(tx pgx.Tx) (err error) {
		stores := []uuid.UUID{filter.Store}
		if filter.Stores != nil {
			var args arguments
			sql := "SELECT array(SELECT DISTINCT store_id FROM ledger_trees WHERE " + filter.whereStore(&args) + " ORDER BY 1)"
			err = tx.QueryRow(ctx, sql, args...).Scan(&stores)
		}
		for ; err == nil && len(stores) > 0; stores = stores[1:] {
			one.Store = stores[0]
			err = exportStore(ctx, tx, one, filter.matching(visit))
		}
		return err
	})
}

func exportStore(ctx context.Context, tx pgx.Tx, filter Filter, visit func(*Row) error) error {
	sql, args := exportStatement(filter)
	_, err := tx.Exec(ctx, "DECLARE export BINARY NO SCROLL CURSOR FOR "+sql, args...)
	var row Row
	for more := true; more && err == nil; {
		more, err = fetchBatches(ctx, tx.Conn().PgConn(), &row, visit)
	}
	if err == nil {
		_, err = tx.Exec(ctx, "CLOSE export")
	}
	return err
}

func exportStatement(filter Filter) (string, arguments) {
	var args arguments
	sql := "SELECT " + RowColumns + " FROM audit_events WHERE " + filter.where(&args) + " ORDER BY occurred_at, leaf_index"
	return sql, args
}

// fetchBatches visits the rows of one fetchExport, and reports whether the last batch had any.
func fetchBatches(ctx context.Context, conn *pgconn.PgConn, row *Row, visit func(*Row) error) (more bool, err error) {
	ctx, abandon := context.WithCancel(ctx)
	defer abandon()
	batches := conn.Exec(ctx, fetchExport)
	for batches.NextResult() {
		more = false
		for rows := batches.ResultReader(); rows.NextRow(); more = true {
			// An altered row is shown as it is; verify reports it.
			if err = ScanRow(rows.Values(), row); err == nil || errors.Is(err, ErrAltered) {
				err = visit(row)
			}
			if err != nil {
				abandon() // so that Close does not read the remaining rows
				_ = batches.Close()
				return false, err
			}
		}
	}
	return more, batches.Close()
}
