package mapping

import (
	"fmt"
	"slices"
	"strings"
	"time"
	_ "time/tzdata" // Not every machine or image has the time zones.

	"github.com/auditpipe/auditpipe/event"
)

// Options say what a file does not.
type Options struct {
	// Store, if set, is the store of every event.
	Store string
	// UserType is the actor type of a plain user: STAFF, CUSTOMER or "".
	UserType string
	// DateOrder is dmy, mdy, ymd or "".
	DateOrder string
	// Zone is the zone of times that have none. Without it, they are UTC.
	Zone *time.Location
	// IDSeed, if set, goes into the event id of each record that has no id in its source, so
	// that equal records with different seeds all stay.
	IDSeed string
	// Unmarked leaves out the mark of an imported event.
	Unmarked bool
	// Decoder has the masking rules, if any. They apply before an event's id is derived from
	// its content, or the id would confirm a guess at a masked value.
	Decoder *event.Decoder
	// Spell returns an option's name as the user writes it, given the flag's name.
	Spell func(flag string) string
}

// ParseOptions checks the options as a user gave them, by the names of their flags.
func ParseOptions(get, spell func(flag string) string) (o Options, err error) {
	word := func(flag string) string { return strings.TrimSpace(get(flag)) }
	o = Options{Store: word("store"), UserType: strings.ToUpper(word("user-type")), DateOrder: strings.ToLower(word("date-order")), Spell: spell}
	if _, ok := event.ParseStore(o.Store); o.Store != "" && !ok {
		return o, fmt.Errorf("%s must be a store's UUID or name", spell("store"))
	}
	if !slices.Contains([]string{"", "STAFF", "CUSTOMER"}, o.UserType) {
		return o, fmt.Errorf("%s must be staff or customer", spell("user-type"))
	}
	if !slices.Contains([]string{"", "dmy", "mdy", "ymd"}, o.DateOrder) {
		return o, fmt.Errorf("%s must be dmy, mdy or ymd", spell("date-order"))
	}
	if zone := word("timezone"); zone != "" {
		if o.Zone, err = time.LoadLocation(zone); err != nil {
			return o, fmt.Errorf("%s must be a zone such as Europe/Berlin or UTC", spell("timezone"))
		}
	}
	return o, nil
}
