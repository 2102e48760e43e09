package database

import (
	"bytes"
	"slices"
	"strings"
	"time"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/platform/jsonscan"
	"github.com/auditpipe/auditpipe/internal/platform/timetext"
)

// isSameEvent reports whether the producer said the same in both events. It ignores the repairs,
// which record only how a value was spelled, and the fields that were removed.
func (a *appendAttempt) isSameEvent(earlier *event.Event, message *consumer.Message) bool {
	x, y := *earlier, *message.Event
	// Without its repairs, a row no longer says that its time was replaced.
	timeIsUnknown := ledger.Removed(earlier).Has(ledger.Repairs) && hasReplacedTime(message)
	if !timeIsUnknown && !sameTimeWasSent(earlier, message, a.isReplay(message)) {
		return false
	}
	// A row of format 1 does not list the fields that it was stored without.
	withheld := a.subjects.withheld(message.Event) &^ ledger.Held(earlier)
	ignored := (ledger.Removed(earlier) | withheld) &^ ledger.ActorID
	// An anonymised row matches only an event whose actor would be removed too. Otherwise anyone's
	// action could be dropped as a repeat of that row.
	if x.ActorID == event.Anonymised && (a.erased[y.ActorID] || y.ActorID == event.Anonymised || withheld.Has(ledger.ActorID) || a.redactedActors[earlier]) {
		ignored |= ledger.ActorFields
	}
	ignored.Blank(&x)
	ignored.Blank(&y)
	ignoreMaskedValues(&x, &y)
	y.OccurredAt, x.Repairs, y.Repairs = x.OccurredAt, nil, nil
	x.Removed, y.Removed = nil, nil
	if !bytes.Equal(x.Metadata, y.Metadata) {
		x.Metadata, y.Metadata = jsonscan.WithoutMembers(x.Metadata, deliveryKeys...), jsonscan.WithoutMembers(y.Metadata, deliveryKeys...)
	}
	return bytes.Equal(x.AppendJSON(nil), y.AppendJSON(nil))
}

// deliveryKeys are the members of metadata that say how an event was sent, not what happened. A
// retry has a new trace context, and an export may be imported into the store that it came from.
var deliveryKeys = []string{event.StoreNameKey, event.ImportKey, "traceparent", "tracestate"}

// sameTimeWasSent compares the times that the producer gave two events, even if the decoder
// replaced those times.
//
// A repair omits the text that was sent if the text contains the actor's id or address. An omitted
// time counts as equal in only two cases: in a replay, where the record is already in the log or
// the quarantine, and in an exported event that is published again.
func sameTimeWasSent(earlier *event.Event, message *consumer.Message, isReplay bool) bool {
	later := message.Event
	x, y := timeReplacement(earlier), timeReplacement(later)
	sameAsStored := earlier.OccurredAt.Equal(later.OccurredAt)
	switch {
	case x == nil && y == nil:
		return sameAsStored
	case x == nil:
		return sameAsStored || readsAs(y.Sent, earlier.OccurredAt)
	case y == nil:
		return sameAsStored || readsAs(x.Sent, later.OccurredAt) || isReplay && x.Sent == "" && x.Problem != problemMissing
	case x.Sent != "" && y.Sent != "":
		at, _, err := timetext.Parse(x.Sent)
		return x.Sent == y.Sent || err == nil && readsAs(y.Sent, at) || isReplay && mayBeCutFrom(x.Sent, y.Sent)
	case x.Problem == problemMissing || y.Problem == problemMissing:
		return x.Problem == y.Problem
	}
	// An exported event keeps the time that it was given at first, so its time differs from the
	// Kafka record's.
	return isReplay || sameAsStored && later.OccurredAt.UnixMilli() != message.Record.Time.UnixMilli()
}

// mayBeCutFrom reports whether two repairs may quote the same long time. The decoder ends such a
// quote with a digest of the whole text, whereas v0.1.0 only cut the quote to 128 bytes.
func mayBeCutFrom(stored, sent string) bool {
	const shortestCut, beforeDigest = 125, 92 // both allow for a cut at the start of a character
	return len(stored) >= shortestCut && strings.HasPrefix(sent, stored[:beforeDigest])
}

func readsAs(text string, want time.Time) bool {
	at, _, err := timetext.Parse(text)
	return err == nil && at.UnixMicro() == want.UnixMicro()
}

const problemMissing = "missing"

// replacedTimeProblems are the repairs with which the decoder replaces an event's time. These
// strings are stored in rows, so they must never change.
var replacedTimeProblems = []string{problemMissing, "invalid_time", "too_early", "too_late"}

// timeReplacement returns the repair that replaced the event's time, or nil.
func timeReplacement(e *event.Event) *event.Repair {
	for i, repair := range e.Repairs {
		if repair.Field == "occurred_at" && slices.Contains(replacedTimeProblems, repair.Problem) {
			return &e.Repairs[i]
		}
	}
	return nil
}

func hasReplacedTime(message *consumer.Message) bool { return timeReplacement(message.Event) != nil }
