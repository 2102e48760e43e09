package ledger_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

// fullEvent has every field set. The value of each removable field holds the field's name and the mark.
func fullEvent(actorType event.ActorType, mark string) *event.Event {
	snapshot := func(name string) []byte { return fmt.Appendf(nil, `{"k":"%s%s"}`, name, mark) }
	return &event.Event{
		ID: uuid.UUID{2}, StoreID: tree.Store, OccurredAt: tree.Month, ActorType: actorType, Action: "A", TargetType: "T",
		ServiceName: "s", Outcome: event.OutcomeSuccess, Severity: event.SeverityInfo, Category: event.CategoryMutation, DataClass: "d",
		ActorID: "actorId" + mark, TargetID: "targetId" + mark, TraceID: "traceId" + mark, Reason: "reason" + mark,
		BeforeState: snapshot("beforeState"), AfterState: snapshot("afterState"), Metadata: snapshot("metadata"),
		Description: "description" + mark, CorrelationID: "correlationId" + mark, ActorRoles: []string{"actorRoles" + mark},
		ImpersonatedBy: "impersonatedBy" + mark, IPAddress: "ipAddress" + mark, UserAgent: "userAgent" + mark,
		Repairs: []event.Repair{{Field: "action", Problem: "p", Sent: "repairs" + mark}},
	}
}

// storedRow returns a row of format 2 and the entry that a checkpoint covers.
func storedRow(e *event.Event) (*ledger.Row, ledger.Entry) {
	salt := uuid.New()
	row := ledger.NewRow(e, ledger.Format2, salt[:])
	return &row, row.Entry()
}

// forge gives one field of a row another value.
func forge(row *ledger.Row, field ledger.Fields) {
	var members, others map[string]json.RawMessage
	err := errors.Join(json.Unmarshal(row.AppendJSON(nil), &members), json.Unmarshal(fullEvent(row.ActorType, "-forged").AppendJSON(nil), &others))
	members[field.String()] = others[field.String()]
	must(0, errors.Join(err, row.UnmarshalJSON(must(json.Marshal(members)))))
}

func verifies(keys *ledger.Keys, row *ledger.Row, stored ledger.Entry) bool {
	return row.Entry() == stored && keys.CheckErasable(row) == nil
}

func TestRemovalsInAnyOrderKeepTheEntryAndLeaveNoValue(t *testing.T) {
	_, signer, keys := newKey()
	random := rand.New(rand.NewPCG(14, 4))
	some := func() ledger.Fields { return ledger.Fields(random.Uint32()&random.Uint32()) & ledger.AllFields }
	for range 100 {
		e := fullEvent(event.ActorCustomer, "-secret")
		empty := some() &^ ledger.ActorID
		empty.Blank(e)
		gone := ledger.Withhold(e, some())
		row, stored := storedRow(e)
		for range 4 {
			wanted := some()
			gone |= wanted &^ empty
			if !row.Remove(wanted, &stored, signer, keys) || !verifies(keys, row, stored) || row.Removed() != gone {
				t.Fatalf("after removing %s: %v in %s", wanted, keys.CheckErasable(row), ledger.AppendExportLine(nil, row, stored[:]))
			}
			for field := range ledger.AllFields.All() {
				if bytes.Contains(row.AppendJSON(nil), []byte(field.String()+"-secret")) == (gone | empty).Has(field) {
					t.Fatalf("%s should be gone, and no more: %s", gone, row.AppendJSON(nil))
				}
			}
		}
	}
}

func TestTheKeyCannotChangeAFieldThatStays(t *testing.T) {
	_, signer, keys := newKey()
	for gone := range ledger.AllFields.All() {
		for field := range ledger.AllFields.All() {
			row, stored := storedRow(fullEvent(event.ActorCustomer, ""))
			row.Remove(gone, &stored, signer, keys)
			forge(row, field) // If it is the field that went, this puts another value in its place.
			if signer.Seal(row); verifies(keys, row, stored) {
				t.Errorf("%s was changed after %s had gone", field, gone)
			}
		}
	}
}

func TestTheKeyCannotHideThatAFieldWasRemoved(t *testing.T) {
	_, signer, keys := newKey()
	for field := range ledger.AllFields.All() {
		for name, hide := range map[string]func(*ledger.Row){
			"unlisted":                func(r *ledger.Row) { r.Event.Removed = nil },
			"said to be never stored": func(r *ledger.Row) { r.Removal.Commitments[field.String()] = []byte{0} },
			"without its commitment":  func(r *ledger.Row) { clear(r.Removal.Commitments) },
		} {
			row, stored := storedRow(fullEvent(event.ActorCustomer, ""))
			row.Remove(field, &stored, signer, keys)
			hide(row)
			if signer.Seal(row); verifies(keys, row, stored) {
				t.Errorf("%s passed when %s", field, name)
			}
		}
	}
}

func TestTheKeyCannotRemoveAStaffActor(t *testing.T) {
	_, signer, keys := newKey()
	row, stored := storedRow(fullEvent(event.ActorStaff, ""))
	if left := row.Unremovable(ledger.AllFields); left != ledger.ActorID || !errors.Is(row.WhyNot(left), ledger.ErrStaffActor) {
		t.Errorf("%s cannot be removed", left)
	}
	forged := *row
	if row.Remove(ledger.AllFields, &stored, signer, keys); row.ActorID != "actorId" || !verifies(keys, row, stored) {
		t.Errorf("got %s", row.AppendJSON(nil))
	}
	forged.ActorType = event.ActorCustomer
	asCustomer := forged.Entry()
	forged.Remove(ledger.ActorID, &asCustomer, signer, keys)
	forged.ActorType = event.ActorStaff
	if signer.Seal(&forged); forged.Entry() == stored {
		t.Error("the leaf does not hold the staff actor's id")
	}
	if e := fullEvent(event.ActorStaff, ""); ledger.Withhold(e, ledger.ActorID) != 0 || e.ActorID != "actorId" {
		t.Error("a staff actor was withheld")
	}
}

func TestARemovedValueCannotBeConfirmedByGuessing(t *testing.T) {
	_, signer, keys := newKey()
	e := fullEvent(event.ActorCustomer, "")
	for field := range ledger.AllFields.All() {
		row, stored := storedRow(e)
		twin, twinStored := storedRow(e)
		salt := row.Salt
		row.Remove(field, &stored, signer, keys)
		twin.Remove(field, &twinStored, signer, keys)
		// The guess is right, and is tried with a salt both as the row's and as the field's.
		confirms := func(salt []byte) bool {
			asFields := ledger.Row{Event: *e, Removal: &ledger.Removal{Salts: map[string][]byte{field.String(): salt}}}
			for name, own := range row.Removal.Salts {
				asFields.Removal.Salts[name] = own
			}
			return (&ledger.Row{Event: *e, Salt: salt}).Entry() == stored || asFields.Entry() == stored
		}
		if !confirms(salt) {
			t.Fatal("the destroyed salt should confirm the guess")
		}
		left := slices.Concat(stored[:], row.Salt, row.Removal.Seal, row.Removal.Commitments[field.String()])
		for _, own := range row.Removal.Salts {
			left = append(left, own...)
		}
		for at := range len(left) - ledger.SaltSize + 1 {
			if confirms(left[at : at+ledger.SaltSize]) {
				t.Errorf("what is left confirms a guess of %s", field)
			}
		}
		line := string(ledger.AppendExportLine(nil, row, stored[:]))
		for _, linked := range [][]byte{salt, twin.Removal.Commitments[field.String()], twin.Removal.Seal} {
			if strings.Contains(line, base64.StdEncoding.EncodeToString(linked)) {
				t.Errorf("after %s has gone, the export has the row's salt, or what links it to a row with the same value", field)
			}
		}
	}
}

func TestARemovalWithoutASealFailsAndALaterOneDoesNotCoverIt(t *testing.T) {
	_, signer, keys := newKey()
	_, stranger, strangers := newKey()
	for field := range ledger.AllFields.All() {
		others := slices.Collect((ledger.AllFields &^ field).All())
		for name, remove := range map[string]func(*ledger.Row, *ledger.Entry){
			"no seal":     func(r *ledger.Row, stored *ledger.Entry) { r.Remove(field, stored, nil, nil) },
			"another key": func(r *ledger.Row, stored *ledger.Entry) { r.Remove(field, stored, stranger, strangers) },
			"the seal of another event": func(r *ledger.Row, stored *ledger.Entry) {
				twin, twinStored := storedRow(&r.Event)
				twin.Remove(field, &twinStored, signer, keys)
				r.Remove(field, stored, nil, nil)
				r.Removal.Seal = twin.Removal.Seal
			},
			"the seal of an earlier removal": func(r *ledger.Row, stored *ledger.Entry) {
				r.Remove(others[0], stored, signer, keys)
				earlier := *r.Removal
				r.Remove(field, stored, nil, nil)
				r.Removal.Seal, r.Removal.Count = earlier.Seal, earlier.Count
			},
			"another count": func(r *ledger.Row, stored *ledger.Entry) {
				r.Remove(field|others[0], stored, signer, keys)
				r.Removal.Count++
			},
		} {
			row, stored := storedRow(fullEvent(event.ActorCustomer, ""))
			remove(row, &stored)
			before := keys.CheckErasable(row)
			row.Remove(others[1], &stored, signer, keys)
			if after := keys.CheckErasable(row); !errors.Is(before, ledger.ErrUntrusted) || !errors.Is(after, ledger.ErrUntrusted) || !row.Removed().Has(others[1]) {
				t.Errorf("%s with %s: %v, and then %v", field, name, before, after)
			}
		}
	}
}

func TestAnAlteredRowLosesItsFieldsButIsNotSealed(t *testing.T) {
	_, signer, keys := newKey()
	for field := range ledger.AllFields.All() {
		for name, alter := range map[string]func(*ledger.Row){
			"changed":           func(r *ledger.Row) { forge(r, field) },
			"blanked":           func(r *ledger.Row) { field.Blank(&r.Event) },
			"listed":            func(r *ledger.Row) { r.Event.Removed = field.Names() },
			"listed when blank": func(r *ledger.Row) { ledger.Withhold(&r.Event, field) },
		} {
			row, stored := storedRow(fullEvent(event.ActorCustomer, ""))
			alter(row)
			if row.Remove(ledger.AllFields, &stored, signer, keys) || row.Removal.Seal != nil || ledger.Held(&row.Event) != 0 {
				t.Errorf("%s was %s: %s", field, name, ledger.AppendExportLine(nil, row, stored[:]))
			}
		}
	}
}

func TestFormat1LosesOnlyACustomersThreeFieldsTogether(t *testing.T) {
	_, signer, keys := newKey()
	row := ledger.NewRow(fullEvent(event.ActorCustomer, ""), ledger.Format1, make([]byte, ledger.SaltSize))
	stored := row.Entry()
	if left := row.Unremovable(ledger.IPAddress | ledger.Reason); left != ledger.IPAddress|ledger.Reason || !errors.Is(row.WhyNot(ledger.Reason), ledger.ErrFormat1) {
		t.Errorf("%s cannot be removed", left)
	}
	if !row.Remove(ledger.ActorID|ledger.Reason, &stored, signer, keys) || !verifies(keys, &row, stored) ||
		ledger.Held(&row.Event) != ledger.AllFields&^ledger.ActorFields || row.Event.Removed != nil {
		t.Errorf("got %s", ledger.AppendExportLine(nil, &row, stored[:]))
	}

	late := fullEvent(event.ActorCustomer, "")
	ledger.Withhold(late, ledger.ActorFields|ledger.TargetID)
	row = ledger.NewRow(late, ledger.Format1, make([]byte, ledger.SaltSize))
	if want := append(late.Repairs, event.Repair{Field: "target_id", Problem: "removed"}); !reflect.DeepEqual(row.Repairs, want) || keys.CheckErasable(&row) != nil {
		t.Errorf("a late event is stored as %s", row.AppendJSON(nil))
	}
}

func TestRepairsGoWithAFieldThatTheyQuote(t *testing.T) {
	for _, c := range []struct {
		repair       event.Repair
		wanted, also ledger.Fields
	}{
		{event.Repair{Field: "target_id", Sent: " ann"}, ledger.TargetID, ledger.Repairs},
		{event.Repair{Field: "event", Sent: "ann@example.com"}, ledger.Metadata, ledger.Repairs},
		{event.Repair{Field: "target_id"}, ledger.TargetID, 0},
		{event.Repair{Field: "target_id", Sent: " ann"}, ledger.ActorFields, 0},
	} {
		e := fullEvent(event.ActorCustomer, "")
		e.Repairs = []event.Repair{c.repair}
		row, _ := storedRow(e)
		if stored, late := row.Removable(c.wanted), ledger.Withhold(e, c.wanted); stored != c.wanted|c.also || late != stored {
			t.Errorf("with %+v, %s takes %s, or %s from a late event", c.repair, c.wanted, stored, late)
		}
	}
}

func TestFieldsAreNamedAsInJSONOrInTheTable(t *testing.T) {
	if fields := must(ledger.ParseFields("target_id", "AfterState", "afterState")); fields.String() != "targetId, afterState" {
		t.Errorf("got %s", fields)
	}
	if _, err := ledger.ParseFields("reason", "action"); !strings.Contains(fmt.Sprint(err), `"action" is not`) {
		t.Errorf("got %v", err)
	}
}
