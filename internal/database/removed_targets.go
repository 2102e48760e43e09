package database

import (
	"context"
	"time"

	"github.com/auditpipe/auditpipe/internal/ledger"
)

// MayHaveLostEvents reports whether an event of a target may have lost its target id, so that the
// filter no longer finds it. It looks at the filter's store, target type and category, in the period
// from since up to the filter's To. Set unknown if no event was found that tells the target's state.
//
// A row does not say whose it was. But an erasure everywhere takes a target id from all its events
// at once, so it can bear only on a target that is unknown or was erased. A redaction takes it from
// one event, which may have belonged to any target of that type.
func MayHaveLostEvents(ctx context.Context, q Querier, filter Filter, since time.Time, unknown bool) (lost bool, err error) {
	const lostItsTarget = `store_id = $1 AND target_id = '' AND target_type || '' = $2 AND category = $3
		AND occurred_at >= $4 AND occurred_at < $5 AND removed @> '{targetId}' AND coalesce(outcome, '') NOT IN ('DENIED', 'ERROR')`
	err = q.QueryRow(ctx, `SELECT CASE
		WHEN NOT EXISTS (SELECT FROM erasure_receipts WHERE removal IS NOT NULL) THEN false
		WHEN $6 OR EXISTS (SELECT FROM erased_customers WHERE digest = ANY($7)) THEN EXISTS (SELECT FROM audit_events WHERE `+lostItsTarget+`)
		ELSE EXISTS (SELECT FROM erasure_receipts r, LATERAL (SELECT * FROM audit_events WHERE event_id = (r.removal ->> 'eventId')::uuid OFFSET 0) e
			WHERE r.removal -> 'removed' ? 'targetId' AND `+lostItsTarget+`) END`,
		filter.Store, filter.TargetType, filter.Category, since, filter.To, unknown, hashBytes([]ledger.Hash{subjectDigest(filter.TargetID)})).Scan(&lost)
	return lost, err
}
