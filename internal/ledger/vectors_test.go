package ledger_test

import (
	"bytes"
	"encoding/hex"
	"os"
	"strings"
	"testing"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

func TestTheFormatsPageHasTheVectorsThatTheCodeGives(t *testing.T) {
	page := string(must(os.ReadFile("../../docs/ledger-format.md")))
	want := func(what, text string) {
		if !strings.Contains(page, text) {
			t.Errorf("the page lacks %s:\n%s", what, text)
		}
	}
	private, public, err := note.GenerateKey(bytes.NewReader(make([]byte, 32)), "example")
	signer, keys := must(ledger.NewSigner(must(private, err))), must(ledger.NewKeys(public))
	want("the key", public)

	var e event.Event
	must(0, e.UnmarshalJSON([]byte(`{"eventId":"11111111-1111-4111-8111-111111111111","storeId":"22222222-2222-4222-8222-222222222222",
		"actorId":"ann","actorType":"CUSTOMER","action":"ORDER_PLACED","targetType":"ORDER","targetId":"o-1",
		"occurredAt":"2026-03-14T09:30:00.5Z","afterState":{"total":12.50},"category":"MUTATION","actorRoles":["buyer"]}`)))
	salt := must(hex.DecodeString("000102030405060708090a0b0c0d0e0f"))
	inFormat1 := ledger.NewRow(&e, ledger.Format1, salt)
	entry := inFormat1.Entry()
	want("the line in format 1", string(ledger.AppendExportLine(nil, &inFormat1, entry[:])))

	e.Removed = []string{"reason"}
	row := ledger.NewRow(&e, ledger.Format2, salt)
	entry = row.Entry()
	want("the line in format 2", string(ledger.AppendExportLine(nil, &row, entry[:])))
	want("the body's hash", hex.EncodeToString(entry[24:]))
	builder := ledger.NewBuilder(e.StoreID)
	builder.Append(&entry)
	root := builder.Root()
	want("the leaf's hash", hex.EncodeToString(root[:]))

	intact := row
	row.Remove(ledger.ActorID|ledger.AfterState, &entry, signer, keys)
	want("the line after a removal", string(ledger.AppendExportLine(nil, &row, entry[:])))
	want("the salt of targetId", hex.EncodeToString(row.Removal.Salts["targetId"]))
	intact.Remove(ledger.AllFields, &entry, nil, nil)
	for name, commitment := range intact.Removal.Commitments {
		want("the commitment of "+name, hex.EncodeToString(commitment))
	}
}
