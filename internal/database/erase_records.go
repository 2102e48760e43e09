package database

import (
	"bytes"
	"context"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/privacy"
)

// decodeInAnyStore returns the event in a record whose only fault may be its store, or nil.
func decodeInAnyStore(record event.Record) *event.Event {
	e, err := event.Decode(record)
	if err != nil {
		e, _ = event.DecodeWithStoreName(record, "any-store")
	}
	return e
}

// withoutFields returns the record of an event without some of its fields, and those that had a
// value. If any had, the record is written anew as JSON, since its key and headers may hold a value too.
func withoutFields(record event.Record, e *event.Event, fields ledger.Fields) (event.Record, ledger.Fields) {
	rest := *e
	if fields = ledger.Withhold(&rest, fields); fields == 0 {
		return record, 0
	}
	record.Key, record.Value = []byte(e.StoreID.String()), rest.AppendJSON(nil)
	record.Headers = slices.DeleteFunc(slices.Clone(record.Headers), func(h event.Header) bool { return h.Key != event.QuietHeader })
	return record, fields
}

// leftOut continues a refusal's detail, so that an operator knows that the record is not as it was sent.
func leftOut(fields ledger.Fields) string {
	if fields == 0 {
		return ""
	}
	return "; removed on request: " + fields.String()
}

// withoutSubject returns a record in which nothing is left of a subject.
func withoutSubject(record event.Record, subject *privacy.Subject) (event.Record, privacy.RecordMatch) {
	// Redact needs the id in order to find the actor's address and user agent, so it comes first.
	ids := subject.IDs()
	if e := decodeInAnyStore(record); e != nil {
		if found := subject.Examine(&Row{Event: *e}); found != nil && found.IsActor {
			ids = append(ids, e.ActorID) // in the record's own case
		}
	}
	var redacted bool
	for _, id := range ids {
		// In unreadable bytes Redact overwrites customer-7 even inside customer-71. A plain erasure
		// does that too, so only the other identifiers are spared it.
		if _, readable := event.CustomerIDs(record); readable || id == subject.ID {
			var changed bool
			record, changed = event.Redact(record, id)
			redacted = redacted || changed
		}
	}
	record, found := subject.Overwrite(record)
	found.Certain = found.Certain || redacted
	return record, found
}

// rewriteQuarantine passes every quarantined record to change, stores those that it changed, and
// counts them in the receipt.
func (e *Erasure) rewriteQuarantine(ctx context.Context, pool *pgxpool.Pool, change func(Quarantined) Quarantined) error {
	return EachQuarantined(ctx, pool, QuarantineFilter{WithRetried: true}, func(seen Quarantined) error {
		if isSameRecord(change(seen).Record, seen.Record) {
			return nil
		}
		err := transact(ctx, pool, func(ctx context.Context, tx pgx.Tx) error {
			// The record is read again, in case an erasure has changed it meanwhile.
			locked, err := queryQuarantined(ctx, tx, `SELECT `+quarantineColumns+` FROM quarantine WHERE id = $1 FOR UPDATE`, seen.ID)
			if err != nil || len(locked) == 0 {
				return err
			}
			q := change(locked[0])
			ids, readable := event.CustomerIDs(q.Record)
			if !readable {
				ids = nil
			}
			keys, values := splitHeaders(q.Record.Headers)
			_, err = tx.Exec(ctx, `UPDATE quarantine SET key = $2, header_keys = $3, header_values = $4, detail = $5,
				customer_digests = $6, readable = $7 WHERE id = $1`, q.ID, q.Record.Key, keys, values, q.Refusal.Detail, customerDigests(ids), readable)
			if err != nil {
				return err
			}
			if err := rewriteValue(ctx, tx, q.ID, locked[0].Record.Value, q.Record.Value); err != nil {
				return err
			}
			return e.addToReceipt(ctx, tx, 0, 1)
		})
		if err == nil {
			e.report(0, 1)
		}
		return err
	})
}

func isSameRecord(a, b event.Record) bool {
	return bytes.Equal(a.Value, b.Value) && bytes.Equal(a.Key, b.Key) && slices.EqualFunc(a.Headers, b.Headers, func(x, y event.Header) bool {
		return x.Key == y.Key && bytes.Equal(x.Value, y.Value)
	})
}
