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
	// Receipts and events are read apart, because Citus keeps them on different nodes.
	var anyEvent bool
	var redacted [][16]byte
	err = q.QueryRow(ctx, `SELECT EXISTS (SELECT FROM erasure_receipts WHERE removal IS NOT NULL)
			AND ($1 OR EXISTS (SELECT FROM erased_customers WHERE digest = ANY($2))),
		array(SELECT (removal ->> 'eventId')::uuid FROM erasure_receipts WHERE removal -> 'removed' ? 'targetId' AND removal ? 'eventId')`,
		unknown, hashBytes([]ledger.Hash{subjectDigest(filter.TargetID)})).Scan(&anyEvent, &redacted)
	if err != nil || !anyEvent && len(redacted) == 0 {
		return false, err
	}
	args := arguments{filter.Store, filter.TargetType, filter.Category, since, filter.To}
	err = byShard(ctx, q, [][16]byte{filter.Store}, args, func(inShard string, args arguments) error {
		from := `audit_events`
		if !anyEvent {
			from = `unnest(` + args.add(redacted) + `::uuid[]) id, LATERAL (SELECT * FROM audit_events WHERE event_id = id AND ` + inShard + ` OFFSET 0) e`
		}
		return q.QueryRow(ctx, `SELECT EXISTS (SELECT FROM `+from+` WHERE store_id = $1 AND `+inShard+`
			AND target_id = '' AND target_type || '' = $2 AND category = $3
			AND occurred_at >= $4 AND occurred_at < $5 AND removed @> '{targetId}' AND coalesce(outcome, '') NOT IN ('DENIED', 'ERROR'))`, args...).Scan(&lost)
	})
	return lost, err
}
