// Package subjectrequest carries out what a person may ask for under data protection law: it finds
// the person, writes their copy, and requests erasures and redactions. The commands and the API's
// routes both use it, so they refuse the same requests and report the same findings.
package subjectrequest

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/privacy"
)

// maxListed is the most events and quarantined records that findings list one by one.
const maxListed = 100

// Findings say where a person's identifiers stand, and what each kind of erasure would leave. Unless
// a name says otherwise, the counts leave out texts that only resemble an identifier.
type Findings struct {
	Events          int `json:"events"`
	Records         int `json:"quarantinedRecords"`
	DoubtfulEvents  int `json:"doubtfulEvents"`
	DoubtfulRecords int `json:"doubtfulRecords"`

	Identifiers []Identifier `json:"identifiers"`
	Places      []Place      `json:"places"`
	// RecordIDs name the first of the quarantined records, for `auditpipe quarantine show`.
	RecordIDs []int64 `json:"recordIds"`
	// Suggestions may be further identifiers of the person.
	Suggestions []string `json:"suggestions"`

	Erase      Effect `json:"erase"`
	Everywhere Effect `json:"everywhere"`
	// Staying lists the newest of the fields that even an erasure everywhere leaves, doubtful or not.
	Staying []Staying `json:"staying"`
}

// Identifier is the id or another identifier, with the number of events that hold it.
type Identifier struct {
	Text   string `json:"text"`
	Events int    `json:"events"`
}

// Store names a store. Name is empty if the store has none.
type Store struct {
	ID   uuid.UUID `json:"storeId"`
	Name string    `json:"storeName,omitempty"`
}

func (s Store) String() string { return cmp.Or(s.Name, s.ID.String()) }

// Place counts the events of one store that hold the person in one field.
type Place struct {
	Store
	Field            string `json:"field"`
	Events           int    `json:"events"`
	LeftByErase      int    `json:"leftByErase"`
	LeftByEverywhere int    `json:"leftByEverywhere"`
}

// Effect is what one kind of erasure would do.
type Effect struct {
	ChangedEvents  int `json:"changedEvents"`
	ChangedRecords int `json:"changedRecords"`
	// LeftEvents and LeftRecords would still mention the person.
	LeftEvents  int `json:"leftEvents"`
	LeftRecords int `json:"leftRecords"`
	// Reasons say why those events would.
	Reasons []Reason `json:"reasons"`
	// Refusal says why this kind of erasure cannot be requested, or is empty.
	Refusal string `json:"refusal,omitempty"`
}

// Reason counts the events in which some fields stay for one reason.
type Reason struct {
	Why         privacy.Why `json:"why"`
	Explanation string      `json:"explanation"`
	Fields      []string    `json:"fields"`
	Events      int         `json:"events"`
}

// Staying is one field of one event that no erasure removes.
type Staying struct {
	Store
	EventID     uuid.UUID   `json:"eventId"`
	OccurredAt  time.Time   `json:"occurredAt"`
	Action      string      `json:"action"`
	Field       string      `json:"field"`
	Why         privacy.Why `json:"why"`
	Explanation string      `json:"explanation"`
}

// Find searches every field of every store, and the quarantine.
func Find(ctx context.Context, pool *pgxpool.Pool, subject *privacy.Subject) (*Findings, error) {
	f := &Findings{
		Places: []Place{}, RecordIDs: []int64{}, Staying: []Staying{}, Suggestions: []string{},
		Erase: Effect{Reasons: []Reason{}}, Everywhere: Effect{Reasons: []Reason{}},
	}
	for _, text := range append([]string{subject.ID}, subject.Also...) {
		f.Identifiers = append(f.Identifiers, Identifier{Text: text})
	}
	places := map[placeKey]*Place{}
	summary, err := database.FindSubject(ctx, pool, subject, database.SubjectVisitor{
		Event:  func(found *privacy.Finding) error { f.addEvent(found, places); return nil },
		Record: func(found database.RecordFinding) error { f.addRecord(found); return nil },
	})
	if err != nil {
		return nil, refuseIfTooMany(err)
	}
	f.Events, f.Records, f.DoubtfulEvents, f.DoubtfulRecords = summary.Events, summary.Records, summary.DoubtfulEvents, summary.DoubtfulRecords
	for _, text := range summary.Suggestions {
		if !slices.ContainsFunc(f.Suggestions, func(other string) bool { return strings.EqualFold(other, text) }) {
			f.Suggestions = append(f.Suggestions, text)
		}
	}
	if err := cmp.Or(subject.CheckEverywhere(), summary.CheckEverywhere()); err != nil {
		f.Everywhere.Refusal = err.Error()
	}
	for place := range maps.Values(places) {
		f.Places = append(f.Places, *place)
	}
	if err := f.nameStores(ctx, pool); err != nil {
		return nil, err
	}
	slices.SortFunc(f.Places, func(a, b Place) int {
		return cmp.Or(cmp.Compare(a.String(), b.String()), cmp.Compare(b.Events, a.Events), cmp.Compare(a.Field, b.Field))
	})
	return f, nil
}

func refuseIfTooMany(err error) error {
	if errors.Is(err, database.ErrTooManyEvents) {
		return refusal(err)
	}
	return err
}

type placeKey struct {
	store uuid.UUID
	field string
}

func (f *Findings) addEvent(found *privacy.Finding, places map[placeKey]*Place) {
	row := found.Row
	var certain []privacy.Mention
	for _, m := range found.Mentions {
		if why := m.KeptByEverywhere; why != "" && len(f.Staying) < maxListed {
			f.Staying = append(f.Staying, Staying{Store{ID: row.StoreID}, row.ID, row.OccurredAt, row.Action, m.Field, why, why.Explain()})
		}
		if m.Doubtful {
			continue
		}
		certain = append(certain, m)
		key := placeKey{row.StoreID, m.Field}
		if places[key] == nil {
			places[key] = &Place{Store: Store{ID: row.StoreID}, Field: m.Field}
		}
		place := places[key]
		place.Events++
		place.LeftByErase += count(m.KeptByErase != "")
		place.LeftByEverywhere += count(m.KeptByEverywhere != "")
	}
	for i, identifier := range f.Identifiers {
		f.Identifiers[i].Events += count(slices.ContainsFunc(certain, func(m privacy.Mention) bool { return slices.Contains(m.Identifiers, identifier.Text) }))
	}
	f.Erase.add(certain, func(m privacy.Mention) privacy.Why { return m.KeptByErase })
	f.Everywhere.add(certain, func(m privacy.Mention) privacy.Why { return m.KeptByEverywhere })
}

// add counts one event.
func (e *Effect) add(mentions []privacy.Mention, keptBy func(privacy.Mention) privacy.Why) {
	changed, counted := false, map[privacy.Why]bool{}
	for _, m := range mentions {
		why := keptBy(m)
		if why == "" {
			changed = true
			continue
		}
		i := slices.IndexFunc(e.Reasons, func(r Reason) bool { return r.Why == why })
		if i < 0 {
			i, e.Reasons = len(e.Reasons), append(e.Reasons, Reason{Why: why, Explanation: why.Explain()})
		}
		reason := &e.Reasons[i]
		if !slices.Contains(reason.Fields, m.Field) {
			reason.Fields = append(reason.Fields, m.Field)
		}
		reason.Events += count(!counted[why])
		counted[why] = true
	}
	e.ChangedEvents += count(changed)
	e.LeftEvents += count(len(counted) > 0)
}

func (f *Findings) addRecord(found database.RecordFinding) {
	if len(f.RecordIDs) < maxListed {
		f.RecordIDs = append(f.RecordIDs, found.ID)
	}
	f.Erase.ChangedRecords += count(found.ChangedByErase)
	f.Erase.LeftRecords += count(found.LeftByErase)
	f.Everywhere.ChangedRecords += count(!found.Doubtful)
}

func count(is bool) int {
	if is {
		return 1
	}
	return 0
}

func (f *Findings) nameStores(ctx context.Context, pool *pgxpool.Pool) error {
	var stores []*Store
	for i := range f.Places {
		stores = append(stores, &f.Places[i].Store)
	}
	for i := range f.Staying {
		stores = append(stores, &f.Staying[i].Store)
	}
	distinct := map[uuid.UUID]database.StoreSummary{}
	for _, store := range stores {
		distinct[store.ID] = database.StoreSummary{ID: store.ID}
	}
	names, err := database.StoreNames(ctx, pool, slices.Collect(maps.Values(distinct)))
	for _, store := range stores {
		store.Name = names[store.ID]
	}
	return err
}
