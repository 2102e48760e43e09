// Package alert defines the alert, in the form that the alerts topic stores and
// receivers get, and the interface that each receiver implements.
package alert

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"net/url"
	"strings"
	"time"
	"unicode"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/platform/truncate"
)

// The severities of a rule.
const (
	Info     = "info"
	Warning  = "warning"
	Critical = "critical"
)

// Alert reports one burst. The store, actor, action, target and service are
// those of the event that crossed the threshold.
type Alert struct {
	ID          uuid.UUID         `json:"id"`
	Rule        string            `json:"rule"`
	Severity    string            `json:"severity"`
	Summary     string            `json:"summary"`
	Description string            `json:"description,omitempty"`
	StoreID     uuid.UUID         `json:"storeId"`
	StoreName   string            `json:"storeName,omitempty"`
	ActorID     string            `json:"actorId"`
	ActorType   string            `json:"actorType"`
	Action      string            `json:"action"`
	TargetType  string            `json:"targetType,omitempty"`
	TargetID    string            `json:"targetId,omitempty"`
	ServiceName string            `json:"serviceName,omitempty"`
	Group       map[string]string `json:"group"`
	Count       int               `json:"count"`
	Distinct    string            `json:"distinct,omitempty"` // the field whose values Count counts
	Bursts      int               `json:"bursts,omitempty"`   // set if a catch-up folded several into this
	EventIDs    []uuid.UUID       `json:"eventIds"`
	FirstAt     time.Time         `json:"firstOccurredAt"`
	LastAt      time.Time         `json:"lastOccurredAt"`
	RaisedAt    time.Time         `json:"raisedAt,omitzero"`
	URL         string            `json:"url,omitempty"`

	// SentAt is when the alert was first delivered to the receiver at hand.
	SentAt time.Time `json:"-"`
}

// Receiver is somewhere that alerts go.
type Receiver interface {
	// Send returns nil only once the receiver has accepted every alert.
	Send(ctx context.Context, alerts []*Alert) error
	// Close releases connections and files.
	Close()
}

// Volatile is a Receiver that keeps alerts only in memory. Each alert must be
// sent to it repeatedly for as long as the alert is firing.
type Volatile interface {
	Receiver
	// FiresFor returns how long after its SentAt an alert ends.
	FiresFor() time.Duration
}

// Summarise sets Summary: one line on who did what, how often and where.
func (a *Alert) Summarise() {
	who := strings.ToLower(a.ActorType) + " " + a.ActorID
	if a.ActorID == "" {
		who = "the system"
	}
	what := a.Action
	if target := strings.TrimSpace(a.TargetType + " " + a.TargetID); target != "" {
		what += " on " + target
	}
	if roles := a.Group["grantedRoles"]; roles != "" {
		what += ", granting " + roles
	}
	line := fmt.Sprintf("%s by %s in store %s", what, who, cmp.Or(a.StoreName, a.StoreID.String()))
	if a.ServiceName != "" {
		line += " (" + a.ServiceName + ")"
	}
	counted := "events"
	if a.Distinct != "" {
		counted = "values of " + a.Distinct
	}
	switch span := a.LastAt.Sub(a.FirstAt).Round(time.Millisecond); {
	case a.Bursts > 0:
		line = fmt.Sprintf("%d more bursts over %s, found while catching up, the last with %s", a.Bursts, span, line)
	case a.Count > 1:
		line = fmt.Sprintf("%d %s in %s, reaching the threshold with %s", a.Count, counted, span, line)
	}
	a.Summary = strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return ' ' // no line breaks, terminal escapes or changes of direction
		}
		return r
	}, a.Rule+": "+line)
}

// Link sets URL to the viewer's list of the alert's events.
func (a *Alert) Link(base string) {
	if base != "" {
		a.URL = strings.TrimSuffix(strings.TrimSuffix(base, "/"), "/ui") + "/ui/?" + a.linkQuery().Encode()
	}
}

func (a *Alert) linkQuery() url.Values {
	query := url.Values{
		"storeId": {a.StoreID.String()},
		"from":    {a.FirstAt.Format(time.RFC3339Nano)},
		// "to" is exclusive, and a burst usually goes on after its alert.
		"to": {a.LastAt.Add(time.Hour).Format(time.RFC3339Nano)},
	}
	for _, field := range []string{"actorId", "action", "targetId"} {
		// A field becomes a filter only if the rule groups by it, so that every
		// counted event has that value. A truncated value would match nothing.
		if value := a.Group[field]; value != "" && !strings.HasSuffix(value, Ellipsis) {
			query.Set(field, value)
		}
	}
	if address, err := netip.ParseAddr(a.Group["ipAddress"]); err == nil {
		query.Set("ipAddress", address.String())
	}
	if len(a.EventIDs) == 1 {
		query.Set("event", a.EventIDs[0].String())
	} else if a.spansStores() {
		query.Set("storeId", "*")
	}
	return query
}

// spansStores reports whether the alert may have counted events of several stores.
func (a *Alert) spansStores() bool {
	_, oneStore := a.Group["storeId"]
	// A rule that watches auditpipe's own store sees no other.
	return !oneStore && len(a.EventIDs) > 1 && a.StoreID != ownstore.ID
}

// WithoutDetails returns a copy of the alert without any text that a producer
// chose. It is sent to a receiver that has refused the full alert.
func (a *Alert) WithoutDetails() *Alert {
	group := map[string]string{}
	if store, ok := a.Group["storeId"]; ok {
		group["storeId"] = store
	}
	return &Alert{
		ID: a.ID, Rule: a.Rule, Severity: a.Severity, StoreID: a.StoreID, Count: a.Count,
		Summary: fmt.Sprintf("%s in store %s; the receiver refused the details", a.Rule, a.StoreID),
		Group:   group, EventIDs: a.EventIDs[:min(len(a.EventIDs), 5)],
		FirstAt: a.FirstAt, LastAt: a.LastAt, RaisedAt: a.RaisedAt, SentAt: a.SentAt,
	}
}

// Ellipsis ends text that Cut has shortened.
const Ellipsis = "…"

// Cut shortens text to at most limit bytes, on a character boundary.
func Cut(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return truncate.Bytes(text, limit-len(Ellipsis)) + Ellipsis
}
