package removal_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// Each person's id or address is the start or the end of another's.
var people = []struct{ id, email string }{
	{"cust-7", "ann@x.org"}, {"cust-71", "jo.ann@x.org"}, {"cust-7-2", "ann@x.org.uk"}, {"4821337", "zoë@x.org"}, {"48213371", "chloë@x.org"},
}

// value is one field of one event. Its token is in no other field, and shows whether the field is there.
type value struct {
	event        *sentEvent
	field, token string
	person       int // whom the field mentions, or -1
	mustGo       bool
	mayGo        bool
}

type sentEvent struct {
	id            uuid.UUID
	text          string
	actor, target int // people, or -1
	isCustomer    bool
	isFormat2     bool
}

// history is a random run of a deployment, with a model of what must be gone and what must stay.
type history struct {
	*site
	random     *rand.Rand
	format     ledger.Format
	events     []*sentEvent
	values     []*value
	refused    int
	plain      []func()
	removals   []func()
	everywhere map[int]bool
	erased     map[int]bool
	restore    func()
}

func TestRandomHistoriesVerifyAndKeepNoRemovedValue(t *testing.T) {
	t.Parallel()
	for seed := range uint64(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			format := []ledger.Format{ledger.Format2, ledger.Format1, ledger.Format1}[seed%3]
			h := &history{site: newSite(t, format), format: format, random: rand.New(rand.NewPCG(seed, 14)), everywhere: map[int]bool{}, erased: map[int]bool{}}
			h.restore = h.backUp()
			steps := []func(){
				h.publish, h.publish, h.publish, func() { h.store(); h.index() }, h.publishAgain, h.publishConflict, h.replay,
				h.erase, h.eraseEverywhere, h.redact, h.redact, func() { h.wantIntact(); h.restore = h.backUp() }, h.restoreAndCatchUp,
			}
			for step := range 45 {
				if step == 15 && seed%3 == 1 {
					h.format = ledger.Format2
					h.check(database.SetLedgerFormat(t.Context(), h.pool, h.format))
				}
				if step < 2 {
					h.publish()
				}
				steps[h.random.IntN(len(steps))]()
			}
			h.checkModel()
			h.restoreAndCatchUp()
			h.replay()
			h.checkModel()
		})
	}
}

func (h *history) somebody() int { return max(h.random.IntN(2*len(people))-len(people), -1) }

func (h *history) publish() {
	for range 4 {
		e := &sentEvent{id: uuid.NewSHA1(shop, fmt.Append(nil, len(h.events))), actor: h.somebody(), target: h.somebody(), isFormat2: h.format == ledger.Format2}
		members := []string{fmt.Sprintf(`"occurredAt":"2026-0%d-15T12:00:00Z"`, 5+h.random.IntN(2))}
		add := func(field string, person int, format string, args ...any) {
			v := &value{event: e, field: field, token: fmt.Sprintf("tok%dz", len(h.values)+1000), person: person}
			members = append(members, fmt.Sprintf(`%q:`+format, slices.Concat([]any{field, v.token}, args)...))
			h.values = append(h.values, v)
		}
		switch e.isCustomer = h.random.IntN(3) > 0; {
		case e.actor < 0:
			members = append(members, `"actorType":"STAFF","actorId":"staff-1"`)
		case e.isCustomer:
			members = append(members, `"actorType":"CUSTOMER"`)
			fallthrough
		default:
			members = append(members, fmt.Sprintf(`"actorId":%q`, people[e.actor].id))
		}
		add("userAgent", e.actor, `"%s"`)
		if e.target >= 0 {
			members = append(members, fmt.Sprintf(`"targetType":"CUSTOMER","targetId":%q`, people[e.target].id))
		}
		for _, field := range []string{"afterState", "metadata", "description", "correlationId"} {
			person, mention := h.somebody(), "nobody"
			if person >= 0 {
				p := people[person]
				mention = []string{p.id, strings.ToUpper(p.email), "/c/" + p.id + "?a=1", "?to=" + strings.Replace(p.email, "@", "%40", 1)}[h.random.IntN(4)]
			}
			if field == "afterState" || field == "metadata" {
				add(field, person, `{"a":%q,"b":[%q]}`, mention)
			} else {
				add(field, person, `"%s for %s"`, mention)
			}
		}
		e.text = eventJSON(e.id, strings.Join(members, ","))
		h.events, h.topic = append(h.events, e), append(h.topic, e.text)
		for _, v := range h.values[len(h.values)-5:] { // A late event loses its actor, but may keep an e-mail address.
			isActor := v.field == "userAgent" && (h.everywhere[v.person] && e.isFormat2 || h.erased[v.person] && e.isCustomer)
			v.mustGo, v.mayGo = isActor, h.everywhere[v.person]
		}
	}
}

func (h *history) anyEvent() *sentEvent { return h.events[h.random.IntN(len(h.events))] }

func (h *history) publishAgain() { h.topic = append(h.topic, h.anyEvent().text) }

func (h *history) publishConflict() {
	h.topic = append(h.topic, strings.Replace(h.anyEvent().text, "NOTED", "OTHER", 1))
	h.refused++
}

func (h *history) replay() {
	h.store()
	if got := h.read(0); got.Stored > 0 || len(got.Quarantined) > 0 {
		h.t.Fatalf("a replay stored %d events and quarantined %v", got.Stored, got.Quarantined)
	}
}

func (h *history) erase() {
	person := h.random.IntN(len(people))
	request := event.ErasureRequest{CustomerID: people[person].id, RequestID: fmt.Sprint("plain-", len(h.plain)), RequestedAt: june}
	h.plain = append(h.plain, func() {
		h.check(database.Erase(h.t.Context(), h.pool, database.Erasure{Request: request, Signer: h.key}))
	})
	h.plain[len(h.plain)-1]()
	h.erased[person] = true
	for _, v := range h.values {
		v.mustGo = v.mustGo || v.field == "userAgent" && v.person == person && v.event.isCustomer
	}
}

func (h *history) eraseEverywhere() {
	person := h.random.IntN(len(people))
	if len(h.everywhere) == 3 { // Some people must remain, to show that their values stay.
		return
	}
	request := h.site.everywhere(people[person].id, people[person].email)
	h.removals = append(h.removals, func() { h.remove(request) })
	h.remove(request)
	h.everywhere[person], h.erased[person] = true, true
	for _, v := range h.values {
		if v.person == person {
			v.mayGo, v.mustGo = true, v.mustGo || v.event.isFormat2 || v.field == "userAgent" && v.event.isCustomer
		}
	}
}

func (h *history) redact() {
	v := h.values[h.random.IntN(len(h.values))]
	field := v.field
	if field == "userAgent" && v.person >= 0 {
		field = "actorId"
	}
	request := h.redaction(v.event.id, "logged by mistake", field)
	h.removals = append(h.removals, func() { h.remove(request) })
	h.remove(request)
	v.mayGo, v.mustGo = true, v.mustGo || v.event.isFormat2 || field == "actorId" && v.event.isCustomer
}

// restoreAndCatchUp lets the three groups read their topics again, in any order.
func (h *history) restoreAndCatchUp() {
	h.restore()
	for groups := [][]func(){{func() { h.store() }}, h.plain, h.removals}; slices.ContainsFunc(groups, func(g []func()) bool { return len(g) > 0 }); {
		if i := h.random.IntN(len(groups)); len(groups[i]) > 0 {
			groups[i][0]()
			groups[i] = groups[i][1:]
		}
	}
}

func (h *history) checkModel() {
	h.t.Helper()
	h.store()
	h.wantIntact()
	if events, refused := h.count(`audit_events`), h.count(`quarantine`); events != len(h.events) || refused != h.refused {
		h.t.Errorf("%d events and %d quarantined records, want %d and %d", events, refused, len(h.events), h.refused)
	}
	if stale := h.count(`search_changes`); stale > 0 {
		h.t.Errorf("the search index still has the earlier values of %d rows", stale)
	}
	stored := databasetest.Value[string](h.t, h.pool, `SELECT string_agg(e::text, '') FROM audit_events e`)
	var gone []string
	for _, v := range h.values {
		if v.mustGo {
			gone = append(gone, v.token)
		} else if !v.mayGo && !strings.Contains(stored, v.token) {
			h.t.Errorf("%s was removed from %s", v.field, v.event.text)
		}
	}
	if len(gone) == 0 {
		h.t.Error("this history removed nothing")
	}
	h.wantGone(gone...)
	for _, e := range h.events {
		if e.isFormat2 && h.everywhere[e.target] && h.count(`audit_events WHERE event_id = $1 AND target_id <> ''`, e.id) > 0 {
			h.t.Errorf("the target stayed in %s", e.text)
		}
	}
}
