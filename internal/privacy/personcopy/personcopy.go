// Package personcopy makes the copy of an event that a person is entitled to under GDPR article 15,
// which must not give away other people. It keeps whole what is the person's own, less the ids and
// addresses of others. Of anything else, it keeps only the parts that mention the person.
//
// The rules go by field, by the names of JSON members and by the form of ids. They cannot recognise
// another person's name in the person's own text.
package personcopy

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/platform/clientaddr"
	"github.com/auditpipe/auditpipe/internal/privacy"
	"github.com/auditpipe/auditpipe/internal/search"
)

// Withheld stands in for what the copy leaves out.
const Withheld = "[withheld]"

// scope says whom a part of an event is about.
type scope int

const (
	unknown scope = iota // perhaps several people, or nobody
	foreign              // another person
	own
)

// Copier makes the copies for one person.
type Copier struct {
	subject     *privacy.Subject
	identifiers []string // folded
	form        idForm
}

// New returns the Copier for a person.
func New(subject *privacy.Subject) *Copier {
	return &Copier{subject, subject.Spellings(), formOf(subject.ID)}
}

// copying is the state of one event's copy.
type copying struct {
	*Copier
	// These hold folded texts that the event shows to be the person's, someone else's, or a thing's.
	owned, others, things []string
	// ownClient is set if the event's address and user agent are the person's.
	ownClient bool
	// withheld is set when something is left out of the present field.
	withheld bool
}

// is reports whether a text is, as a whole, one of the person's identifiers.
func (c *copying) is(label, text string) bool {
	return slices.Contains(c.identifiers, search.Fold(strings.TrimSpace(text))) && c.subject.IsMentionedIn(label, text)
}

var personType = regexp.MustCompile(`(^|_)(CUSTOMER|USER|STAFF|EMPLOYEE|ADMIN|MEMBER|PERSON|CONTACT|ACCOUNT|PROFILE|SUBSCRIBER|CLIENT|GUEST|LEAD|AGENT)S?$`)

var staffType = regexp.MustCompile(`STAFF|EMPLOYEE|ADMIN|AGENT`)

// Event returns the person's copy of an event, and the JSON names of the fields from which
// something was withheld.
func (p *Copier) Event(stored *event.Event) (e event.Event, withheld []string) {
	e = *stored
	c := &copying{Copier: p, things: []string{e.ID.String(), e.StoreID.String()}}
	// Staff 42 is not customer 42, but nobody shares a UUID or an e-mail address.
	unique := func(id string) bool { return strings.Contains(id, "@") || uuidPattern.MatchString(id) }
	isActor := c.is("", e.ActorID) && (e.ActorType != event.ActorStaff || unique(e.ActorID))
	isTarget := c.is(e.TargetType, e.TargetID) && (!staffType.MatchString(e.TargetType) || unique(e.TargetID))
	isImpersonator := c.is("", e.ImpersonatedBy)
	otherActor := !isActor && e.ActorType != event.ActorSystem
	otherTarget := !isTarget && e.TargetID != "" && (personType.MatchString(e.TargetType) || c.form.isCertain(e.TargetID))
	c.ownClient = isImpersonator || isActor && e.ImpersonatedBy == ""

	about := unknown
	switch {
	case otherTarget:
		about = foreign
	case isActor || isTarget:
		about = own
	case otherActor && e.ActorType != event.ActorStaff && e.ActorID != "" && e.ActorID != event.Anonymised:
		about = foreign
	}

	note := func(name string) {
		if c.withheld {
			withheld = append(withheld, name)
		}
		c.withheld = false
	}
	hide := func(name string, value *string, isOthers bool) {
		if isOthers && *value != "" && *value != event.Anonymised {
			c.others, *value = append(c.others, search.Fold(*value)), c.withhold()
		}
		note(name)
	}
	hide("actorId", &e.ActorID, otherActor)
	hide("impersonatedBy", &e.ImpersonatedBy, !isImpersonator)
	hide("targetId", &e.TargetID, otherTarget)
	hide("userAgent", &e.UserAgent, !c.ownClient)
	client, _ := clientaddr.Client(e.IPAddress)
	if c.ownClient && client.IsValid() {
		c.owned = append(c.owned, client.String())
	}
	hide("ipAddress", &e.IPAddress, !c.ownClient && !c.isOwnAddress(client))
	c.things = append(c.things, search.Fold(e.TargetID), search.Fold(e.TraceID), search.Fold(e.CorrelationID))
	if otherActor && e.ActorType != event.ActorStaff && e.ActorRoles != nil {
		e.ActorRoles, c.withheld = nil, true
	}
	e.ActorRoles = slices.Clone(e.ActorRoles)
	for i, role := range e.ActorRoles {
		e.ActorRoles[i] = c.scrub("", role)
	}
	note("actorRoles")

	// The snapshots come before the texts, because they may show that the event is the person's
	// own, or that an address is.
	rest := about
	for _, snapshot := range []struct {
		name  string
		value *json.RawMessage
	}{{"beforeState", &e.BeforeState}, {"afterState", &e.AfterState}} {
		var found scope
		if *snapshot.value, found = c.snapshot(*snapshot.value, about, isTarget); about == unknown && found != unknown && rest != foreign {
			rest = found
		}
		note(snapshot.name)
	}
	e.Metadata, _ = c.snapshot(e.Metadata, rest, false)
	note("metadata")

	for _, field := range []struct {
		name  string
		value *string
		scope scope
	}{
		{"actorId", &e.ActorID, own}, // A system's id may say for whom it acts.
		{"targetId", &e.TargetID, unlessForeign(rest)},
		{"traceId", &e.TraceID, unlessForeign(rest)},
		{"correlationId", &e.CorrelationID, unlessForeign(rest)},
		{"reason", &e.Reason, rest},
		{"description", &e.Description, rest},
		{"serviceName", &e.ServiceName, own},
		{"dataClass", &e.DataClass, own},
	} {
		if *field.value != "" && *field.value != Withheld {
			*field.value = c.text("", *field.value, field.scope)
		}
		note(field.name)
	}
	e.Repairs = slices.Clone(e.Repairs)
	for i, repair := range e.Repairs {
		if repair.Sent != "" { // It is cut short, so it may end in half of someone's address.
			e.Repairs[i].Sent = c.text("", repair.Sent, foreign)
		}
	}
	note("repairs")
	return e, withheld
}

func unlessForeign(s scope) scope {
	if s == foreign {
		return foreign
	}
	return own
}

// Record returns the person's copy of a quarantined record's value, which may be any text. Nothing
// is known about the record, so only what it shows to be the person's is kept.
func (p *Copier) Record(value []byte) json.RawMessage {
	c := &copying{Copier: p}
	if json.Valid(value) {
		root := c.parse(value)
		c.learnActor(root)
		return c.appendValue(nil, root, "", unknown)
	}
	return appendString(nil, c.text("", strings.ToValidUTF8(string(value), " "), foreign))
}

// learnActor does for a record's members what Event does with an event's fields.
func (c *copying) learnActor(record *node) {
	isActor, impersonated := false, false
	for _, member := range record.children {
		switch name := nameOf("", member.key); {
		case name == "action" || name == "occurredat" || name == "outcome" || name == "targettype":
			member.isHarmless = member.children == nil
		case name == "actorid" && member.identifies:
			isActor = true
		case (name == "actorid" || name == "impersonatedby") && member.text != "":
			c.others, impersonated = append(c.others, search.Fold(member.text)), true
		}
	}
	for _, member := range record.children {
		if address, ok := clientaddr.Client(member.text); ok && isActor && !impersonated && nameOf("", member.key) == "ipaddress" {
			c.owned = append(c.owned, address.String())
		}
	}
	c.ownClient = isActor && !impersonated
}

func (c *copying) withhold() string {
	c.withheld = true
	return Withheld
}
