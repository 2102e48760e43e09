package window

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/sinks/alerting/internal/alert"
)

const (
	// A group's second burst within one cool-down of arrival means a catch-up,
	// in which the gap between the two may be events of a slower partition. Its
	// alert is held until the group has been quiet for holdQuiet, and for no
	// longer than holdLongest.
	holdQuiet   = 3 * time.Second
	holdLongest = time.Minute
	// More than foldAbove alerts held for one group go out as one.
	foldAbove = 5

	maxBursts   = 1024 // remembered for one group
	maxEventIDs = 200  // in one alert
)

// Raised is an alert with what is needed to route it, and to remember it after
// a restart. It is a record of the alerts topic.
type Raised struct {
	Alert     *alert.Alert `json:"alert"`
	Receivers []string     `json:"receivers"`
	Group     Key          `json:"group,string"`
}

// burst is a stretch of event time over which a group met its threshold, with
// no pause longer than the cool-down.
type burst struct {
	first, last int64
	held        *Raised // its alert, until that is raised
}

// history is what a group has beyond its entries, once it has had a burst.
type history struct {
	bursts                     []burst // least recently extended first
	held                       int     // how many of them are
	raised, heldSince, touched time.Time
}

// covers reports whether every window over a time lies within a known burst.
func (h *history) covers(at, width int64) bool {
	return h != nil && slices.ContainsFunc(h.bursts, func(b burst) bool { return b.first+width <= at && at <= b.last-width })
}

// extend joins a full window to the bursts within a cool-down of it, and
// reports whether there were any.
func (h *history) extend(first, last, cooldown int64) bool {
	if h == nil {
		return false
	}
	joined, found := burst{first: first, last: last}, false
	h.bursts = slices.DeleteFunc(h.bursts, func(b burst) bool {
		if first-b.last > cooldown || b.first-last > cooldown {
			return false
		}
		if b.held != nil {
			h.held--
		}
		// What joins a burst that has had its alert needs no other.
		if !found || b.held == nil {
			joined.held = b.held
		}
		joined.first, joined.last, found = min(joined.first, b.first), max(joined.last, b.last), true
		return true
	})
	if found {
		h.add(joined)
	}
	return found
}

func (h *history) add(b burst) {
	if b.held != nil {
		h.held++
	}
	h.bursts = append(h.bursts, b)
}

func (h *history) due(now time.Time) bool {
	return now.Sub(h.touched) >= holdQuiet || now.Sub(h.heldSince) >= holdLongest
}

// release returns the alerts that are held.
func (h *history) release(now time.Time) (raised []*Raised) {
	if h == nil || h.held == 0 {
		return nil
	}
	for i, b := range h.bursts {
		if b.held != nil {
			raised, h.bursts[i].held = append(raised, b.held), nil
		}
	}
	slices.SortFunc(raised, func(a, b *Raised) int { return a.Alert.FirstAt.Compare(b.Alert.FirstAt) })
	if len(raised) > foldAbove {
		raised = []*Raised{fold(raised)}
	}
	for _, r := range raised {
		r.Alert.RaisedAt = now.UTC()
		r.Alert.Summarise()
	}
	h.held, h.raised = 0, now
	return raised
}

func fold(all []*Raised) *Raised {
	last := all[len(all)-1]
	count, ids := 0, []uuid.UUID{}
	for _, r := range all {
		count += r.Alert.Count
		ids = append(ids, r.Alert.EventIDs[:min(len(r.Alert.EventIDs), maxEventIDs-len(ids))]...)
	}
	a := last.Alert
	a.FirstAt, a.Bursts, a.Count, a.EventIDs = all[0].Alert.FirstAt, len(all), count, ids
	return last
}

// newAlert reports a full window, which m has just filled. Its id depends only
// on the rule, the group and the window's first event.
func newAlert(p *Policy, m match, full entries) *Raised {
	a := &alert.Alert{
		ID:   uuid.NewSHA1(full[0].id, binary.BigEndian.AppendUint64([]byte(p.Name), uint64(m.key()))),
		Rule: p.Name, Severity: p.Severity, Description: p.Description, Count: p.Threshold, Distinct: p.Distinct,
		FirstAt: time.UnixMicro(full[0].at).UTC(), LastAt: time.UnixMicro(full[len(full)-1].at).UTC(),
	}
	m.describe(a, p)
	for _, e := range full[:min(len(full), maxEventIDs)] {
		a.EventIDs = append(a.EventIDs, e.id)
	}
	return &Raised{Alert: a, Receivers: p.Receivers, Group: m.key()}
}
