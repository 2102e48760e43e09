package ledger

import (
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/auditpipe/auditpipe/event"
)

// Removal takes the place of the salt in a row of format 2 once a field has been removed. Its maps
// are keyed by the fields' names.
type Removal struct {
	// Count is how many times fields were removed from the row. The counts of all rows add up to
	// those of all receipts, so that a removal cannot be undone unnoticed.
	Count       int               `json:"count"`
	Salts       map[string][]byte `json:"salts,omitempty"` // of the fields that still have a value
	Commitments map[string][]byte `json:"commitments"`     // of the fields that were removed
	Seal        []byte            `json:"seal,omitempty"`
}

func (m *Removal) commitment(field Fields) []byte {
	if m == nil {
		return nil
	}
	return m.Commitments[field.name()]
}

// Removed returns the fields that the row shows as removed. A row of format 1 shows none.
func (r *Row) Removed() Fields { return Removed(&r.Event) }

// Removals returns how many times fields were removed from the row after it was stored.
func (r *Row) Removals() int {
	switch {
	case r.Removal != nil:
		return r.Removal.Count
	case r.Commitment != nil && r.Salt == nil:
		return 1
	}
	return 0
}

// Erased reports whether fields were removed from the row after it was stored.
func (r *Row) Erased() bool { return r.Removals() != 0 }

// The reasons why a field cannot be removed.
var (
	ErrStaffActor = errors.New("the id of a staff actor is never removed")
	ErrFormat1    = errors.New("the event is in ledger format 1, which can lose only a customer's id, address and user agent, all three together")
)

// Removable returns the fields that Remove takes from the row when it is asked for the wanted
// ones. It leaves out fields that have no value. It adds the repairs if they quote a field that
// goes, and in format 1 it adds the address and the user agent to a customer's id.
func (r *Row) Removable(wanted Fields) Fields {
	e := &r.Event
	switch {
	case r.Format() == Format2:
		return (wanted & removableFrom(e)).withQuotes(e) & Held(e)
	case wanted.Has(ActorID) && NeedsCommitment(e):
		return ActorID | ActorFields&Held(e)
	}
	return 0
}

// Unremovable returns the wanted fields whose values Remove leaves in the row. WhyNot gives the
// reason for each.
func (r *Row) Unremovable(wanted Fields) Fields {
	return wanted & Held(&r.Event) &^ r.Removable(wanted)
}

// WhyNot returns ErrStaffActor or ErrFormat1 for a field that Unremovable has returned.
func (r *Row) WhyNot(field Fields) error {
	if !removableFrom(&r.Event).Has(field) {
		return ErrStaffActor
	}
	return ErrFormat1
}

// Remove takes the fields that Removable returns out of the row, and keeps the row's entry as it
// was. The entry that the ledger holds for the row is stored, or nil if the ledger has none.
//
// Remove reports whether the row was as it had been stored. An altered row loses the fields too,
// but gets no seal. Nor does a row whose earlier removal none of the keys has sealed, because the
// new seal would cover that removal as well. The signer may be nil, and then so may the keys.
func (r *Row) Remove(wanted Fields, stored *Entry, signer *Signer, keys *Keys) (intact bool) {
	fields := r.Removable(wanted)
	if fields == 0 {
		return true
	}
	var maySeal bool
	if r.Format() == Format1 {
		// A row with neither a commitment nor a leaf was not written by ingest, and has nothing to seal.
		maySeal = r.opensCommitment()
		intact = maySeal || r.Commitment == nil && (stored == nil || stored.EventID() != r.ID)
	} else {
		intact = stored != nil && r.Entry() == *stored && r.checkFormat2() == nil
		maySeal = intact && signer != nil && (r.Removal == nil || keys.sealed(r))
		r.Removal = r.removalOf(fields)
		r.Event.Removed = (r.Removed() | fields).Names()
	}
	fields.Blank(&r.Event)
	r.Salt = nil
	if maySeal {
		signer.Seal(r)
	}
	return intact
}

// removalOf returns the row's Removal as it is once the fields have gone too.
func (r *Row) removalOf(fields Fields) *Removal {
	next := &Removal{Count: r.Removals() + 1, Salts: map[string][]byte{}, Commitments: map[string][]byte{}}
	if r.Removal != nil {
		maps.Copy(next.Commitments, r.Removal.Commitments)
	}
	for field := range fields.All() {
		if r.Removal.commitment(field) == nil { // Only an altered row has both a value and a commitment.
			commitment := commit(nil, r.fieldSalt(field), field, &r.Event)
			next.Commitments[field.name()] = commitment[:]
		}
	}
	for field := range (r.salted() &^ fields).All() {
		salt := r.fieldSalt(field)
		next.Salts[field.name()] = salt[:]
	}
	return next
}

// salted returns the fields of a row of format 2 whose commitments are computed from a value.
func (r *Row) salted() (fields Fields) {
	for field := range (removableFrom(&r.Event) &^ r.Removed()).All() {
		if !field.isEmpty(&r.Event) {
			fields |= field
		}
	}
	return fields
}

// checkFormat2 checks what the entry of a row of format 2 does not cover, except the seal.
func (r *Row) checkFormat2() error {
	removed := r.Removed()
	switch {
	case r.ErasureSeal != nil || r.Commitment != nil:
		return errors.New("it is in format 2, but has a commitment or an erasure seal of format 1")
	case !slices.Equal(r.Event.Removed, (removed & removableFrom(&r.Event)).Names()):
		return errors.New("its list of removed fields is not one that a removal writes")
	case removed&Held(&r.Event) != 0 || removed.Has(ActorID) && r.ActorID != event.Anonymised:
		return errors.New("a field that it lists as removed is not blank")
	case r.Removal == nil && len(r.Salt) != SaltSize:
		return errors.New("its salt has the wrong length")
	case r.Removal == nil && r.salted() == 0 && [SaltSize]byte(r.Salt) != unusedSalt:
		return errors.New("its salt was changed")
	case r.Removal == nil:
		return nil
	case r.Salt != nil:
		return errors.New("fields were removed from it, but it still has its salt")
	}
	salted, isSalts := keysOf(r.Removal.Salts, SaltSize)
	committed, isCommitments := keysOf(r.Removal.Commitments, len(Hash{}))
	switch {
	case !isSalts || salted != r.salted():
		return errors.New("its salts are not those of the fields that stay")
	case !isCommitments || !removed.Has(committed):
		return errors.New("its commitments are not those of removed fields")
	case r.Removal.Count < 1 || r.Removal.Count > len(r.Removal.Commitments):
		return errors.New("its count of removals is out of range")
	}
	return nil
}

// keysOf returns the fields that a map has, and whether each key is exactly a field's name and
// each value has the size.
func keysOf(values map[string][]byte, size int) (fields Fields, ok bool) {
	for name, value := range values {
		i := slices.Index(fieldNames[:], name)
		if i < 0 || len(value) != size {
			return 0, false
		}
		fields |= 1 << i
	}
	return fields, true
}

// removalSealText covers the entry, so a seal is of no use for a row with any other content.
func (r *Row) removalSealText() []byte {
	entry := r.Entry()
	return fmt.Appendf(nil, "auditpipe/v2/removal-seal\n%s\n%s\n%s\n%d\n",
		r.StoreID, base64.StdEncoding.EncodeToString(entry[:]), strings.Join(r.Event.Removed, ","), r.Removal.Count)
}
