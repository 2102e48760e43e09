// Package demo generates the audit events of three invented shops, for `auditpipe
// dev`. The events are the same in every run, and each event's before-snapshot equals
// the last after-snapshot of its target.
package demo

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"time"

	"github.com/google/uuid"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/auditpipe/auditpipe/gen/auditv1"
)

const (
	historyDays = 100
	scenesADay  = 24
)

// Shop generates the events. Only timestamps and ids depend on the clock, so a new
// Shop reaches the state of an earlier one by taking the same number of steps.
type Shop struct {
	random    *rand.Rand
	stores    []*store
	customers []*person

	// The scene being played.
	now    time.Time
	store  *store
	trace  string
	events []*auditv1.AuditEvent
	count  int
}

type store struct {
	profile
	owner, merchandiser, support, packer *person
	unlisted                             []entity
	products, orders                     []*record // on sale; not yet closed
	settings                             *record
	orderCount                           int
}

// record is a thing that events change.
type record struct {
	kind, id, name string
	state          fields  // nil before it is created and after it is deleted
	buyer          *person // of an order
}

type fields = map[string]any

// New returns the shops before their first day.
func New() *Shop {
	s := &Shop{random: rand.New(rand.NewPCG(7, 11)), customers: customers()}
	for _, p := range profiles {
		members, catalogue := p.members(), p.catalogue()
		s.random.Shuffle(len(catalogue), func(i, j int) { catalogue[i], catalogue[j] = catalogue[j], catalogue[i] })
		s.stores = append(s.stores, &store{
			profile: p, unlisted: catalogue,
			owner: members[0], merchandiser: members[1], support: members[2], packer: members[3],
			settings: &record{kind: "STORE", id: p.entity().id, name: p.name},
		})
	}
	return s
}

// History returns a hundred days of events, oldest first, all before end. They
// hold one incident for each built-in alert rule, and others to investigate. Call it once, before Step.
func (s *Shop) History(end time.Time) []*auditv1.AuditEvent {
	first := end.UTC().Add(-3*time.Hour).Truncate(24*time.Hour).AddDate(0, 0, -historyDays)
	var events []*auditv1.AuditEvent
	play := func(at time.Time, in *store, scene func()) { events = append(events, s.play(at, in, scene)...) }
	for _, store := range s.stores {
		play(first.Add(-10*time.Hour), store, s.open)
	}
	// The incidents by day, each with its store and any built-in rule that it sets off.
	incidents := map[int]struct {
		store int
		scene func()
	}{
		historyDays - 24: {0, s.startSale}, // bulk-price-change
		historyDays - 15: {2, s.tryEachAccount},
		historyDays - 14: {1, s.takeCustomerList},
		historyDays - 13: {0, s.guessPassword},       // repeated-denials
		historyDays - 12: {0, s.changePayoutAccount}, // alert-severity
		historyDays - 6:  {0, s.grantSelfAdmin},      // privilege-escalation
		historyDays - 4:  {0, s.sellToAFriend},
		historyDays - 2:  {0, s.clearOutCatalogue}, // mass-delete
	}
	for day := range historyDays {
		opening := first.AddDate(0, 0, day).Add(7 * time.Hour)
		for i := range scenesADay {
			at := opening.Add(time.Duration(i)*36*time.Minute + time.Duration(s.random.Int64N(int64(25*time.Minute))))
			play(at, s.pickStore(), s.pickScene())
		}
		if incident, ok := incidents[day]; ok {
			play(opening.Add(15*time.Hour), s.stores[incident.store], incident.scene)
		}
	}
	return events
}

// Step returns the next few events, which end at about the given time.
func (s *Shop) Step(now time.Time) []*auditv1.AuditEvent {
	return s.play(now.Add(-time.Second), s.pickStore(), s.pickScene())
}

func (s *Shop) play(at time.Time, in *store, scene func()) []*auditv1.AuditEvent {
	if at.After(s.now) {
		s.now = at.Truncate(time.Microsecond)
	}
	s.store, s.events = in, nil
	s.startTrace()
	scene()
	return s.events
}

func (s *Shop) startTrace() {
	s.trace = fmt.Sprintf("%016x%016x", s.random.Uint64(), s.random.Uint64())
}

func (s *Shop) pickStore() *store {
	return pick(s, []*store{s.stores[0], s.stores[0], s.stores[0], s.stores[1], s.stores[1], s.stores[2]})
}

func pick[T any](s *Shop, from []T) T { return from[s.random.IntN(len(from))] }

// act records an action that changes nothing. A nil actor is the system.
func (s *Shop) act(actor *person, service, action string, target *record, description string) *auditv1.AuditEvent {
	s.now = s.now.Add(time.Duration(20_000+s.random.IntN(180_000)) * time.Microsecond)
	s.count++
	e := &auditv1.AuditEvent{
		// The id is derived, so a history that is interrupted and published again has
		// the same ids, and its events are stored once.
		EventId:     uuid.NewSHA1(uuid.NameSpaceURL, fmt.Appendf(nil, "urn:auditpipe:demo:event:%d:%d", s.count, s.now.UnixMicro())).String(),
		StoreId:     s.store.key,
		ActorType:   auditv1.ActorType_ACTOR_TYPE_SYSTEM,
		Action:      action,
		TargetType:  target.kind,
		TargetId:    target.id,
		ServiceName: service + "-service",
		TraceId:     s.trace,
		OccurredAt:  timestamppb.New(s.now),
		Outcome:     auditv1.Outcome_OUTCOME_SUCCESS,
		Severity:    auditv1.Severity_SEVERITY_INFO,
		Category:    auditv1.Category_CATEGORY_ACTIVITY,
		Description: description,
	}
	if target.kind == "ORDER" {
		e.CorrelationId, e.DataClass = target.id, "confidential"
	}
	if actor != nil {
		e.ActorId, e.ActorRoles, e.IpAddress, e.UserAgent = actor.id, actor.roles, actor.address, actor.userAgent
		e.ActorType = auditv1.ActorType_ACTOR_TYPE_STAFF
		if actor.roles == nil {
			e.ActorType = auditv1.ActorType_ACTOR_TYPE_CUSTOMER
		}
	}
	s.events = append(s.events, e)
	return e
}

// change records an action that sets some of the target's fields. If set is nil, the
// action deletes the target.
func (s *Shop) change(actor *person, service, action string, target *record, set fields, description string) *auditv1.AuditEvent {
	e := s.act(actor, service, action, target, description)
	e.Category, e.BeforeState = auditv1.Category_CATEGORY_MUTATION, snapshot(target.state)
	if set == nil || target.state == nil {
		target.state = set
	} else {
		maps.Copy(target.state, set)
	}
	e.AfterState = snapshot(target.state)
	return e
}

func snapshot(state fields) *structpb.Struct {
	if state == nil {
		return nil
	}
	converted, err := structpb.NewStruct(state)
	if err != nil {
		panic(err) // A scene has used a type that JSON lacks.
	}
	return converted
}
