package database

import (
	"context"
	"crypto/sha256"
	"maps"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/privacy"
	"github.com/auditpipe/auditpipe/internal/search"
)

// Removals keep their digests in erased_customers and in the erasure tree, as plain erasures do, so
// verify notices the loss of one. Digests are stored, so their computation must never change.

// subjectPrefix starts every subjectDigest, so that one range of the table's index holds them all.
const subjectPrefix = "subj"

// subjectDigest stands for an identifier of a person who was erased everywhere.
func subjectDigest(id string) ledger.Hash {
	digest := sha256.Sum256([]byte("auditpipe removed subject\x00" + search.Fold(id)))
	copy(digest[:], subjectPrefix)
	return digest
}

// redactedActorDigest stands for an event whose actor was redacted. The row alone cannot tell that
// from an erasure, and the two treat a replay differently.
func redactedActorDigest(store, eventID uuid.UUID) ledger.Hash {
	return sha256.Sum256([]byte("auditpipe redacted actor\x00" + store.String() + eventID.String()))
}

// storedDigests returns those of the digests that erased_customers has.
func storedDigests(ctx context.Context, tx pgx.Tx, digests []ledger.Hash) (found []ledger.Hash, err error) {
	if len(digests) == 0 {
		return nil, nil
	}
	rows, _ := tx.Query(ctx, `SELECT digest FROM unnest($1::bytea[]) asked (digest) JOIN erased_customers USING (digest)`, hashBytes(digests))
	return pgx.CollectRows(rows, scanDigest)
}

func scanDigest(row pgx.CollectableRow) (digest ledger.Hash, err error) {
	var stored []byte
	err = row.Scan(&stored)
	copy(digest[:], stored)
	return digest, err
}

func hashBytes(hashes []ledger.Hash) [][]byte {
	values := make([][]byte, len(hashes))
	for i := range hashes {
		values[i] = hashes[i][:]
	}
	return values
}

// removedSubjects knows which of a batch's actors and targets were erased everywhere.
type removedSubjects struct {
	digests []ledger.Hash
	isAll   bool                        // digests has every subject's digest, and not only the first few
	byID    map[string]*privacy.Subject // by the id as the batch spells it
}

// queue reads the subjects' digests, unless there are more of them than the batch has records. That
// is far cheaper than looking up each id, and a database without any costs ingest nothing more.
func (s *removedSubjects) queue(batch *pgx.Batch, records int) {
	batch.Queue(`SELECT digest FROM erased_customers WHERE digest >= 'subj' AND digest < 'subk' ORDER BY digest LIMIT $1`, records+1).Query(
		func(rows pgx.Rows) (err error) {
			s.digests, err = pgx.CollectRows(rows, scanDigest)
			s.isAll = len(s.digests) <= records
			return err
		})
}

// findRemovedSubjects finds the batch's actors and targets that were erased everywhere, and
// overwrites them in the records that the decoder refused.
func (a *appendAttempt) findRemovedSubjects(ctx context.Context, tx pgx.Tx) (err error) {
	s := &a.subjects
	if len(s.digests) == 0 {
		return nil
	}
	digests := make(map[string]ledger.Hash, 2*len(a.events))
	add := func(ids ...string) {
		for _, id := range ids {
			if _, known := digests[id]; !known && id != "" {
				digests[id] = subjectDigest(id)
			}
		}
	}
	for _, message := range a.events {
		add(message.Event.ActorID, message.Event.TargetID)
	}
	refusedIDs := make([][]string, len(a.refused))
	for i, message := range a.refused {
		refusedIDs[i], _ = event.CustomerIDs(message.Record)
		if e := decodeInAnyStore(message.Record); e != nil {
			refusedIDs[i] = append(refusedIDs[i], e.TargetID)
		}
		add(refusedIDs[i]...)
	}
	if !s.isAll {
		if s.digests, err = storedDigests(ctx, tx, slices.Collect(maps.Values(digests))); err != nil {
			return err
		}
	}
	removed := make(map[ledger.Hash]bool, len(s.digests))
	for _, digest := range s.digests {
		removed[digest] = true
	}
	s.byID = map[string]*privacy.Subject{}
	for id, digest := range digests {
		if !removed[digest] {
			continue
		}
		if subject, err := privacy.NewSubject(id); err == nil {
			s.byID[id] = subject
		}
	}
	for i, ids := range refusedIDs {
		for _, id := range ids {
			if subject := s.byID[id]; subject != nil {
				a.refused[i].Record, _ = withoutSubject(a.refused[i].Record, subject)
			}
		}
	}
	return nil
}

// withheld returns the fields that an event must be stored without.
func (s *removedSubjects) withheld(e *event.Event) (fields ledger.Fields) {
	for _, id := range [...]string{e.ActorID, e.TargetID} {
		if subject := s.byID[id]; subject != nil {
			fields |= subject.Withheld(e)
		}
	}
	return fields
}

// redactedActors returns those of the stored events whose actor a redaction removed.
func redactedActors(ctx context.Context, tx pgx.Tx, stored eventsByID) (map[*event.Event]bool, error) {
	anonymous := map[ledger.Hash][]*event.Event{}
	for _, events := range stored {
		for _, e := range events {
			if e.ActorID == event.Anonymised {
				digest := redactedActorDigest(e.StoreID, e.ID)
				anonymous[digest] = append(anonymous[digest], e)
			}
		}
	}
	found, err := storedDigests(ctx, tx, slices.Collect(maps.Keys(anonymous)))
	redacted := map[*event.Event]bool{}
	for _, digest := range found {
		for _, e := range anonymous[digest] {
			redacted[e] = true
		}
	}
	return redacted, err
}

// removedFromCopies returns the fields that must stay out of the quarantine when another event has
// a stored event's id, because that event may well repeat the removed values. An erased actor is not
// among them: the other event keeps its actor, unless that actor is erased too.
func (a *appendAttempt) removedFromCopies(stored *event.Event) ledger.Fields {
	removed := ledger.Removed(stored)
	switch {
	case a.redactedActors[stored]:
		return removed | ledger.ActorFields
	case removed.Has(ledger.ActorID):
		return removed &^ ledger.ActorFields
	}
	return removed
}
