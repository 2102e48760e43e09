package database

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/privacy"
	"github.com/auditpipe/auditpipe/internal/search"
)

const (
	// MaxSubjectEvents is the most events that FindSubject reports.
	MaxSubjectEvents = 100_000
	maxSuggestions   = 10
	// An identifier is common if it is in the events of more customers than a household has, or in
	// more events than one person causes without being named by id.
	maxOtherCustomers  = 10
	maxEventsWithoutID = 5000
)

// ErrTooManyEvents means that FindSubject stopped at MaxSubjectEvents.
var ErrTooManyEvents = fmt.Errorf("more than %d events mention the identifiers, so one of them is probably not one person's", MaxSubjectEvents)

// SubjectVisitor takes what FindSubject finds. An error from either function ends the search.
type SubjectVisitor struct {
	// Event, if set, is called for each event that mentions the subject, certainly or doubtfully,
	// newest first. The finding and its row may be kept.
	Event func(*privacy.Finding) error
	// Record is called for each such quarantined record, oldest first. If it is nil, the quarantine is
	// not searched.
	Record func(RecordFinding) error
}

// RecordFinding is a quarantined record that mentions a subject. An erasure everywhere overwrites
// every certain mention.
type RecordFinding struct {
	Quarantined
	// Doubtful means that the record only has a text that resembles an identifier.
	Doubtful bool
	// LeftByErase is true if the record still mentions the subject after a plain erasure.
	LeftByErase bool
	// ChangedByErase is true if a plain erasure changes the record.
	ChangedByErase bool
}

// SubjectSummary is what FindSubject learns from all the findings together.
type SubjectSummary struct {
	Events, Records                 int // that mention the subject beyond doubt
	DoubtfulEvents, DoubtfulRecords int
	// Suggestions may be further identifiers of the subject, such as an address that the subject used.
	Suggestions []string
	// Common are those of the subject's Also that are in too many other people's events to be removed.
	Common []string
}

// CheckEverywhere refuses an erasure everywhere that would also strip other people's events.
func (s *SubjectSummary) CheckEverywhere() error {
	if len(s.Common) > 0 {
		return errors.New("one of the other identifiers is too common: it is in the events of many other people, so leave it out")
	}
	return nil
}

// FindSubject searches every field of every store, auditpipe's own included, and the quarantine. It
// reads events through the search index, and holds one at a time.
func FindSubject(ctx context.Context, pool *pgxpool.Pool, subject *privacy.Subject, visit SubjectVisitor) (SubjectSummary, error) {
	var summary SubjectSummary
	spread := identifierSpread{customers: map[string][]string{}, withoutID: map[string]int{}}
	err := eachFinding(ctx, pool, subject, func(found *privacy.Finding) error {
		if summary.Events+summary.DoubtfulEvents == MaxSubjectEvents {
			return ErrTooManyEvents
		}
		if found.Certain() {
			summary.Events++
		} else {
			summary.DoubtfulEvents++
		}
		spread.add(subject, found)
		for _, text := range subject.Suggestions(found) {
			if len(summary.Suggestions) < maxSuggestions && !slices.Contains(summary.Suggestions, text) {
				summary.Suggestions = append(summary.Suggestions, text)
			}
		}
		if visit.Event == nil {
			return nil
		}
		return visit.Event(found)
	})
	summary.Common = slices.DeleteFunc(slices.Clone(subject.Also), func(text string) bool { return !spread.isCommon(text) })
	if err != nil || visit.Record == nil {
		return summary, err
	}
	err = EachQuarantined(ctx, pool, QuarantineFilter{WithRetried: true}, func(q Quarantined) error {
		_, found := subject.Overwrite(q.Record)
		erased, changed := event.Redact(q.Record, subject.ID)
		if !found.Certain && !found.Doubtful && !changed {
			return nil
		}
		_, left := subject.Overwrite(erased)
		record := RecordFinding{Quarantined: q, Doubtful: !found.Certain && !changed, LeftByErase: left.Certain, ChangedByErase: changed}
		if record.Doubtful {
			summary.DoubtfulRecords++
		} else {
			summary.Records++
		}
		return visit.Record(record)
	})
	return summary, err
}

// eachFinding visits every stored event that mentions the subject.
func eachFinding(ctx context.Context, pool *pgxpool.Pool, subject *privacy.Subject, visit func(*privacy.Finding) error) error {
	filter := Filter{Search: search.AnyOf(subject.SearchTexts()...), Stores: &StoreSet{All: true, IDs: []uuid.UUID{ownstore.ID}}}
	return Matches(ctx, pool, filter, func(row *Row) error {
		if found := subject.Examine(row); found != nil {
			return visit(found)
		}
		return nil
	})
}

// identifierSpread counts, for each identifier, the events that have it without the subject's id.
type identifierSpread struct {
	customers map[string][]string // the other customers that those events are of
	withoutID map[string]int
}

func (s *identifierSpread) add(subject *privacy.Subject, found *privacy.Finding) {
	var texts []string
	for _, mention := range found.Mentions {
		texts = append(texts, mention.Identifiers...)
	}
	if found.IsActor || slices.Contains(texts, subject.ID) {
		return
	}
	var customer string
	if row := found.Row; row.ActorType == event.ActorCustomer {
		customer = row.ActorID
	} else if row.TargetType == string(event.ActorCustomer) {
		customer = row.TargetID
	}
	slices.Sort(texts)
	for _, text := range slices.Compact(texts) {
		s.withoutID[text]++
		if known := s.customers[text]; customer != "" && len(known) <= maxOtherCustomers && !slices.Contains(known, customer) {
			s.customers[text] = append(known, customer)
		}
	}
}

func (s *identifierSpread) isCommon(text string) bool {
	return len(s.customers[text]) > maxOtherCustomers || s.withoutID[text] > maxEventsWithoutID
}
