// Package searchtest makes seeded random events and searches from one small vocabulary, so that the
// searches often match, and often just miss.
package searchtest

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strconv"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
)

// Random is a source of events and searches.
type Random struct{ *rand.Rand }

// New returns the source for a seed.
func New(seed uint64) Random { return Random{rand.New(rand.NewPCG(seed, 0))} }

// Canonical returns a JSON object in the form that an event holds. It panics on invalid JSON.
func Canonical(text string) json.RawMessage {
	canonical, err := event.AppendCanonical(nil, []byte(text))
	if err != nil {
		panic(err)
	}
	return canonical
}

func pick[T any](r Random, choices ...T) T { return choices[r.IntN(len(choices))] }

// skewed returns a number below limit. Small ones are frequent and large ones rare.
func (r Random) skewed(limit int) int { return r.IntN(1 + r.IntN(1+r.IntN(limit))) }

// Actor returns an actor's id.
func (r Random) Actor() string { return fmt.Sprintf("cust-%d", r.skewed(60)) }

// Address returns an IP address.
func (r Random) Address() string {
	return fmt.Sprintf(pick(r, "10.%d.0.%d", "10.%d.0.%d", "2001:db8:%d::%d", "2001:DB8:%d:0:0::%d"), r.skewed(3), r.skewed(20))
}

func (r Random) word() string {
	if r.IntN(3) == 0 {
		return pick(r, r.Actor(), r.Address(), "w"+strconv.Itoa(r.skewed(500)), strconv.Itoa(r.skewed(50)))
	}
	return pick(r, "open", "OPEN", "reopened", "NOT_OPEN", "Zoë", "zoe\u0308", "東京都", "京都", "ann@x.org", "jo.ann@x.org", "19.9", "a", "€")
}

func (r Random) text() string {
	return pick(r, r.word(), r.word(), r.word()+pick(r, " ", " ", "%3D", `\n`, `\u003c`)+r.word())
}

func (r Random) key() string { return pick(r, "a", "A", "b", "a.b", "status", "status", r.Actor()) }

func (r Random) value(depth int) any {
	switch kind := r.IntN(10); {
	case depth == 0 || kind == 0 && depth < 3:
		object := map[string]any{}
		for range r.IntN(4) {
			object[r.key()] = r.value(depth + 1)
		}
		return object
	case kind == 1 && depth < 3:
		return []any{r.value(depth + 1), r.value(depth + 1)}
	case kind == 2:
		return pick[any](r, 19.9, r.skewed(50), true, nil)
	}
	return r.text()
}

func (r Random) snapshot() json.RawMessage {
	if r.IntN(4) == 0 {
		return nil
	}
	text, _ := json.Marshal(r.value(0)) // these values always marshal
	return Canonical(string(text))
}

// Event returns an event without a store and a time.
func (r Random) Event() *event.Event {
	var id uuid.UUID
	for i := range id {
		id[i] = byte(r.Uint32())
	}
	return &event.Event{
		ID: id, ActorID: r.Actor(), ActorType: pick(r, event.ActorCustomer, event.ActorStaff),
		Action: fmt.Sprintf("ORDER_%d", r.skewed(12)), TargetType: "ORDER", TargetID: r.word(), TraceID: "t" + strconv.Itoa(r.IntN(400)),
		ServiceName: pick(r, "shop", "Shop"), Outcome: pick(r, "", event.OutcomeSuccess, event.OutcomeDenied), Category: event.CategoryMutation,
		IPAddress: pick(r, "", r.Address(), r.Address()+", 10.9.9.9"), ImpersonatedBy: pick(r, "", "", "admin", "Admin"),
		Description: pick(r, "", r.text()), BeforeState: r.snapshot(), AfterState: r.snapshot(), Metadata: r.snapshot(),
	}
}

// Search returns the text of a search.
func (r Random) Search() string {
	switch r.IntN(12) {
	case 0:
		return "-(" + r.Search() + ")"
	case 1, 2:
		return r.Search() + " " + r.Search()
	case 3:
		return "(" + r.Search() + ") OR (" + r.Search() + ")"
	}
	value := pick(r, strconv.Quote(r.text()), strconv.Quote(r.word()), r.word(), r.word()+"*", "*"+r.word(), "*")
	return pick(r, value, value, r.word(), "description:"+value, "target:"+value, "metadata:"+value, "actor:"+r.Actor(),
		"afterState."+r.key()+":"+value, "afterState."+r.key()+":"+value, "beforeState."+r.key()+"."+r.key()+":"+value,
		"changed:"+r.key(), "metadata."+r.key()+":10.0.0.0/16", "outcome:denied", "action:ORDER_1*", "ip:"+r.Address(), "ip:"+r.Address()+pick(r, "/8", "/16", "/28", "/32"))
}
