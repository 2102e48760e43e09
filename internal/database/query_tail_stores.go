package database

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/internal/ledger"
)

// ErrBadPosition means that a position is not one that TailStores returned for this database.
var ErrBadPosition = errors.New("the position is not from this database, or from before it was restored")

// storesPosition is a reader's position in the events of many stores. The size of every tree would
// not fit in a URL, so it holds snapshots of PostgreSQL's transactions instead: the reader has passed
// all that was visible in seen, and is working through what became visible up to next.
type storesPosition struct {
	seen, next string // next is empty until the reader has started on it
	resume     leafKey
}

// leafKey orders the leaves that became visible between two snapshots.
type leafKey struct {
	transaction int64
	ledger.Tree
	leaf int64
}

func (p *storesPosition) String() string {
	if p.next == "" {
		return p.seen
	}
	return fmt.Sprintf("%s %s %d %s %s %d", p.seen, p.next, p.resume.transaction, p.resume.Store, p.resume.Month.Format(ledger.MonthLayout), p.resume.leaf)
}

var storesPositionText = regexp.MustCompile(`^([\d:,]+)(?: ([\d:,]+) (\d{1,18}) (\S+) (\S+) (\d{1,18}))?$`)

func parseStoresPosition(text string) (p storesPosition, err error) {
	parts := storesPositionText.FindStringSubmatch(text)
	if parts == nil {
		return p, ErrBadPosition
	}
	if p.seen, p.next = parts[1], parts[2]; p.next == "" {
		return p, nil
	}
	var badStore, badMonth error
	p.resume.transaction, _ = strconv.ParseInt(parts[3], 10, 64) // the pattern admits only numbers that fit
	p.resume.leaf, _ = strconv.ParseInt(parts[6], 10, 64)
	p.resume.Store, badStore = uuid.Parse(parts[4])
	p.resume.Month, badMonth = time.Parse(ledger.MonthLayout, parts[5])
	if badStore != nil || badMonth != nil {
		return p, ErrBadPosition
	}
	return p, nil
}

// currentSnapshot is the transaction's snapshot. A standby does not list the transactions that are
// running, so there it ends before the oldest of them.
const currentSnapshot = `(SELECT CASE WHEN pg_is_in_recovery() THEN format('%1$s:%1$s:', pg_snapshot_xmin(s))::pg_snapshot ELSE s END
	FROM pg_current_snapshot() s)`

// TailStores is Tail for a filter with Stores. It visits events in the order of the transactions
// that stored them. An empty position starts at the present.
func TailStores(ctx context.Context, db Reader, filter Filter, position string, limit int, visit func(*Row) error) (next string, more bool, err error) {
	if position == "" {
		err = db.QueryRow(ctx, `SELECT `+currentSnapshot+`::text`).Scan(&next)
		return next, false, err
	}
	p, err := parseStoresPosition(position)
	if err != nil {
		return "", false, err
	}
	err = readSnapshot(ctx, db, false, func(tx pgx.Tx) (err error) {
		// Once the leaves up to an earlier snapshot are used up, there may be newer ones.
		resumed := p.next != ""
		if ready, err := p.start(ctx, tx); !ready {
			return err
		}
		// On Citus, written_by and the snapshots are the coordinator's.
		if err := awaitWorkers(ctx, tx); err != nil {
			return err
		}
		keys, places, err := p.newLeaves(ctx, tx, filter)
		if err != nil {
			return err
		}
		if more = len(keys) > tailScan; more {
			p.resume, places = keys[tailScan], places[:tailScan]
		}
		err = rowsAt(ctx, tx, filter, places, filter.matching(func(row *Row) (err error) {
			if limit--; limit < 0 {
				err = ErrStop
			} else {
				err = visit(row)
			}
			if errors.Is(err, ErrStop) {
				p.resume, more = keys[slices.Index(places, place{row.OccurredAt.UnixMicro(), row.StoreID, row.LeafIndex})], true
			}
			return err
		}))
		if !more {
			p, more = storesPosition{seen: p.next}, resumed
		}
		return ignoreStop(err)
	})
	if isRejection(err) { // of a snapshot's text
		err = ErrBadPosition
	}
	return p.String(), more, err
}

// start sets p.next unless it is set. It reports false if the server is a standby that has not yet
// reached the position.
func (p *storesPosition) start(ctx context.Context, tx pgx.Tx) (ready bool, err error) {
	var now string
	var standby bool
	err = tx.QueryRow(ctx, `SELECT s::text, pg_snapshot_xmax(s) >= pg_snapshot_xmax(coalesce(nullif($2, ''), $1)::pg_snapshot), pg_is_in_recovery()
		FROM `+currentSnapshot+` now (s)`, p.seen, p.next).Scan(&now, &ready, &standby)
	if err == nil && !ready && !standby {
		err = ErrBadPosition
	}
	if ready && p.next == "" {
		p.next = now
	}
	return ready, err
}

// newLeaves returns the leaves from p.resume on: all of them, or else more than tailScan.
func (p *storesPosition) newLeaves(ctx context.Context, tx pgx.Tx, filter Filter) (keys []leafKey, places []place, err error) {
	args := arguments{p.seen, p.next, strconv.FormatInt(p.resume.transaction, 10), p.resume.Store, p.resume.Month, p.resume.leaf, ledger.ErasureTree().Month}
	inStores := filter.whereStore(&args)
	// A row that was restored from a dump has the transaction id of another server in written_by, and
	// so differs from its xmin. On Citus every row differs, and Distribute resets such ids instead.
	notRestored := `xmin = written_by::xid`
	if distributed, err := onCitus(ctx, tx); err != nil {
		return nil, nil, err
	} else if distributed {
		notRestored = `true`
	}
	// Every row holds at least one leaf.
	rows, _ := tx.Query(ctx, `SELECT written_by::text::bigint, store_id, month, first_index, leaves FROM (
			SELECT *, sum(length(leaves)) OVER (ORDER BY written_by, store_id, month, first_index) AS bytes FROM (SELECT * FROM ledger_leaves
				WHERE written_by >= greatest(pg_snapshot_xmin($1::text::pg_snapshot), $3::text::xid8) AND written_by < pg_snapshot_xmax($2::text::pg_snapshot)
				AND pg_visible_in_snapshot(written_by, $2::text::pg_snapshot) AND NOT pg_visible_in_snapshot(written_by, $1::text::pg_snapshot)
				AND (written_by, store_id, month, first_index + length(leaves) / `+strconv.Itoa(ledger.EntrySize)+`) > ($3::text::xid8, $4::uuid, $5::date, $6::bigint)
				AND `+notRestored+` AND month <> $7 AND `+inStores+`
				ORDER BY written_by, store_id, month, first_index LIMIT `+strconv.Itoa(tailScan+1)+`) new_leaves) summed
		WHERE bytes <= `+strconv.Itoa((tailScan+3*leavesPerRow)*ledger.EntrySize)+` ORDER BY bytes`, args...)
	var key leafKey
	var packed []byte
	_, err = pgx.ForEachRow(rows, []any{&key.transaction, &key.Store, &key.Month, &key.leaf, &packed}, func() error {
		for ; len(packed) >= ledger.EntrySize; packed, key.leaf = packed[ledger.EntrySize:], key.leaf+1 {
			if key.transaction != p.resume.transaction || key.Tree != p.resume.Tree || key.leaf >= p.resume.leaf {
				keys, places = append(keys, key), append(places, place{(*ledger.Entry)(packed).OccurredAt().UnixMicro(), key.Store, key.leaf})
			}
		}
		return nil
	})
	return keys, places, err
}
