package database

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/privacy"
)

// redact removes the named fields from the event, and from its copies in the quarantine.
func (r *removal) redact(ctx context.Context) error {
	redaction := r.request.Redaction
	var events []*event.Event
	reason := redaction.Reason
	err := RowsWithID(ctx, r.pool, redaction.Store, redaction.EventID, func(row *Row) error {
		if !redaction.Names(&row.Event) {
			return nil
		}
		events = append(events, &row.Event)
		if redaction.CheckReason(&row.Event) != nil { // The commands refuse such a reason, but anyone with the ACL can publish.
			reason = "(left out: it repeated a removed value)"
		}
		_, kept := redaction.Plan(row)
		for _, field := range kept {
			r.kept[field]++
		}
		if redaction.Wanted(&row.Event).Has(ledger.ActorID) && row.ActorType != event.ActorStaff {
			r.digests = []ledger.Hash{redactedActorDigest(row.StoreID, row.ID)}
		}
		return nil
	})
	if err != nil {
		return err
	}
	if len(events) == 0 {
		for _, field := range redaction.Fields {
			r.kept[privacy.Kept{Field: field, Why: privacy.NoEvent}] = 0
		}
	}
	// The copies come first, because only the row tells which values to look for.
	withoutValues := newCopyCleaner(redaction, events)
	if err := r.rewriteQuarantine(ctx, r.pool, withoutValues); err != nil {
		return err
	}
	var done removedRows
	err = transact(ctx, r.pool, func(ctx context.Context, tx pgx.Tx) (err error) {
		done, err = r.redactRows(ctx, tx, reason)
		return err
	})
	if err != nil {
		return err
	}
	r.reportRows(done)
	// A batch that read the row before it changed may still be adding a copy.
	if err := awaitWriters(ctx, r.pool); err != nil {
		return err
	}
	if err := r.rewriteQuarantine(ctx, r.pool, withoutValues); err != nil {
		return err
	}
	if err := RefreshSearchIndex(ctx, r.pool); err != nil {
		return err
	}
	return transact(ctx, r.pool, r.complete)
}

func (r *removal) redactRows(ctx context.Context, tx pgx.Tx, reason string) (removedRows, error) {
	redaction := r.request.Redaction
	if _, err := tx.Exec(ctx, insertDigests, hashBytes(r.digests)); err != nil {
		return removedRows{}, err
	}
	// The store is compared in Go, so that the planner uses each partition's index on event_id.
	done, err := r.removeFields(ctx, tx, func(row *Row) ledger.Fields {
		if !redaction.Names(&row.Event) {
			return 0
		}
		return redaction.Wanted(&row.Event)
	}, `event_id = $1`, redaction.EventID)
	if err != nil {
		return done, err
	}
	return done, r.changeReceipt(ctx, tx, func(receipt *ledger.Receipt) {
		// A later try no longer has the values against which the reason was checked.
		if details := r.detailsOf(receipt); details.Reason == "" {
			details.Reason = reason
		}
	})
}

// newCopyCleaner returns a function that removes the redacted values from a quarantined record, if the
// record is a copy of the event: a conflicting event with its id, a broken record that has its id, or
// the record that the event was retried from.
func newCopyCleaner(redaction *privacy.Redaction, events []*event.Event) func(Quarantined) Quarantined {
	eventID, _ := privacy.NewSubject(redaction.EventID.String()) // A UUID is a valid id.
	values := make([]*privacy.Subject, len(events))
	for i, e := range events {
		values[i] = privacy.Values(e, redaction.Wanted(e))
	}
	return func(q Quarantined) Quarantined {
		if e := copyIn(q.Record, redaction, events); e != nil {
			var removed ledger.Fields
			q.Record, removed = withoutFields(q.Record, e, redaction.Wanted(e))
			q.Refusal.Detail += leftOut(removed)
		}
		// A record that cannot be decoded may have been retried as any event.
		if _, found := eventID.Overwrite(q.Record); !found.Certain && (q.RetriedAt == nil || decodeInAnyStore(q.Record) != nil) {
			return q
		}
		for _, texts := range values {
			q.Record, _ = texts.Overwrite(q.Record)
		}
		return q
	}
}

// copyIn returns the event in a record if it has the redacted event's id. A record without a usable
// store counts if a retry into the redaction's store would have given one of the events.
func copyIn(record event.Record, redaction *privacy.Redaction, events []*event.Event) *event.Event {
	sent, err := event.Decode(record)
	if err != nil {
		sent, err = event.DecodeWithStoreName(record, redaction.Store.String())
		if err != nil || !slices.ContainsFunc(events, func(e *event.Event) bool { return e.Action == sent.Action && e.OccurredAt.Equal(sent.OccurredAt) }) {
			return nil
		}
	}
	if !redaction.Names(sent) {
		return nil
	}
	return sent
}
