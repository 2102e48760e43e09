package ledger_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/transparency-dev/formats/log"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

var tree = ledger.Tree{Store: uuid.UUID{1}, Month: time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newKey() (private string, signer *ledger.Signer, keys *ledger.Keys) {
	private, public, _ := ledger.GenerateKey("test")
	return private, must(ledger.NewSigner(private)), must(ledger.NewKeys(public))
}

func TestEveryFieldOfAnEventIsInItsLeaf(t *testing.T) {
	leaves := map[string]string{}
	for _, format := range []ledger.Format{ledger.Format1, ledger.Format2} {
		leafOf := func(e *event.Event) string {
			row := ledger.NewRow(e, format, make([]byte, ledger.SaltSize))
			entry := row.Entry()
			return string(entry.Leaf(row.StoreID))
		}
		leaves[leafOf(&event.Event{})] = "an empty event"
		for field := range reflect.TypeFor[event.Event]().Fields() {
			var e event.Event
			switch value := reflect.ValueOf(&e).Elem().FieldByIndex(field.Index); {
			case field.Name == "Removed" && format == ledger.Format1:
				continue
			case field.Name == "Removed":
				e.Removed = []string{"reason"}
			case value.Kind() == reflect.String:
				value.SetString("\x00")
			case value.Kind() == reflect.Slice:
				value.Set(reflect.MakeSlice(field.Type, 1, 1))
			case value.Kind() == reflect.Array:
				value.Index(0).SetUint(1)
			default:
				value.Set(reflect.ValueOf(tree.Month))
			}
			leaf := leafOf(&e)
			if leaves[leaf] != "" {
				t.Errorf("in format %d, %s is not told from %s", format, field.Name, leaves[leaf])
			}
			leaves[leaf] = field.Name
		}
	}
}

func TestErasureKeepsTheEntryAndSaltsHideTheCustomer(t *testing.T) {
	row := ledger.Row{Event: event.Event{ActorType: event.ActorCustomer, ActorID: "ann", IPAddress: "192.0.2.1", UserAgent: "a"}}
	commitment := ledger.Commit([]byte("salt"), &row.Event)
	if commitment == ledger.Commit([]byte("SALT"), &row.Event) {
		t.Error("the salt makes no difference")
	}
	row.Commitment = commitment[:]
	before := row.Entry()
	if row.Anonymise(); row.Entry() != before || ledger.NeedsCommitment(&row.Event) {
		t.Error("erasure changed the entry")
	}
}

func TestHashingAnEventAllocatesNothing(t *testing.T) {
	e := &event.Event{ActorID: "ann", AfterState: make([]byte, 2000), ActorRoles: []string{"a"}}
	for _, format := range []ledger.Format{ledger.Format1, ledger.Format2} {
		row := ledger.NewRow(e, format, make([]byte, ledger.SaltSize))
		if n := testing.AllocsPerRun(10, func() { row.Entry() }); n != 0 {
			t.Errorf("format %d: %v allocations", format, n)
		}
	}
}

func TestRootsAgreeWithAnotherImplementationAcrossResumes(t *testing.T) {
	var stored []tlog.Hash
	read := tlog.HashReaderFunc(func(indexes []int64) (hashes []tlog.Hash, _ error) {
		for _, i := range indexes {
			hashes = append(hashes, stored[i])
		}
		return hashes, nil
	})
	b := ledger.NewBuilder(tree.Store)
	for n := range int64(70) {
		if b.Root() != must(tlog.TreeHash(n, read)) {
			t.Fatalf("another root at size %d", n)
		}
		c := ledger.Checkpoint{Tree: tree, Head: ledger.Head{Size: n, Root: b.Root()}}
		if _, err := ledger.ResumeBuilder(c, append(b.Frontier(), 0)); err == nil {
			t.Fatalf("resumed from a wrong frontier at size %d", n)
		}
		b = must(ledger.ResumeBuilder(c, b.Frontier()))
		entry := ledger.Entry{byte(n)}
		b.Append(&entry)
		stored = append(stored, must(tlog.StoredHashes(n, entry.Leaf(tree.Store), read))...)
	}
}

func TestOtherToolsReadACheckpoint(t *testing.T) {
	_, signer, keys := newKey()
	c := ledger.Checkpoint{Tree: tree, Head: ledger.Head{Size: 7, Root: ledger.Hash{9}}, SignedAt: tree.Month}
	signed := must(signer.SignCheckpoint(c))
	read, _, _, err := log.ParseCheckpoint([]byte(signed), "auditpipe/v1/"+tree.String(), must(note.NewVerifier(signer.PublicKey())))
	if err != nil || read.Size != 7 || ledger.Hash(read.Hash) != c.Root {
		t.Errorf("%+v, %v", read, err)
	}
	if must(keys.OpenCheckpoint(tree, signed)) != c {
		t.Error("the checkpoint did not survive")
	}
}

func TestASignatureServesOnePurposeOnly(t *testing.T) {
	_, signer, keys := newKey()
	signed := must(signer.SignCheckpoint(ledger.Checkpoint{Tree: tree}))
	months := must(signer.SignMonths(tree.Store, []time.Time{tree.End(), tree.Month, tree.Month}))
	if got := must(keys.OpenMonths(tree.Store, months)); !slices.Equal(got, []time.Time{tree.Month, tree.End()}) {
		t.Errorf("months: %v", got)
	}
	failure := func(_ any, err error) error { return err }
	_, _, strangers := newKey()
	for name, err := range map[string]error{
		"another key":             failure(strangers.OpenCheckpoint(tree, signed)),
		"another month":           failure(keys.OpenCheckpoint(ledger.Tree{Store: tree.Store, Month: tree.End()}, signed)),
		"another store's months":  failure(keys.OpenMonths(uuid.UUID{2}, months)),
		"months as checkpoint":    failure(keys.OpenCheckpoint(tree, months)),
		"checkpoint as months":    failure(keys.OpenMonths(tree.Store, signed)),
		"checkpoint as a receipt": keys.CheckReceipt(ledger.Receipt{}, signed),
	} {
		if err == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestAReceiptTakesAnyRequestIDAndPinsItsText(t *testing.T) {
	_, signer, keys := newKey()
	r := ledger.Receipt{RequestID: "a\n\n\x01", RequestedAt: tree.Month, CompletedAt: tree.Month.Add(1999), EventRows: 2, QuarantinedRecords: 3}
	signed := must(signer.SignReceipt(r))
	const want = "auditpipe/v1/erasure-receipt\nrequest YQoKAQ==\nrequested 2026-03-01T00:00:00.000000Z\ncompleted 2026-03-01T00:00:00.000001Z\nevents 2\nquarantined 3\n\n"
	if !strings.HasPrefix(signed, want) || keys.CheckReceipt(r, signed) != nil {
		t.Error(signed)
	}
}

func TestAPrivateKeyIsNeverShown(t *testing.T) {
	private, signer, _ := newKey()
	_, asPublic := ledger.NewKeys(private)
	_, cut := ledger.NewSigner(private[:len(private)-1])
	if shown := fmt.Sprintf("%v %v %+v", asPublic, cut, signer); asPublic == nil || cut == nil || strings.Contains(shown, private[len(private)-30:len(private)-1]) {
		t.Error(shown)
	}
	for _, name := range []string{"", "a b", "a+b", "a\x01"} {
		if _, _, err := ledger.GenerateKey(name); err == nil {
			t.Errorf("made a key named %q", name)
		}
	}
}

func FuzzNotes(f *testing.F) {
	private, signer, keys := newKey()
	f.Add(private)
	f.Add(must(signer.SignCheckpoint(ledger.Checkpoint{Tree: tree, Head: ledger.Head{Restart: 5, Size: 7}, SignedAt: tree.Month})))
	f.Add(must(signer.SignMonths(tree.Store, []time.Time{tree.Month})))
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = ledger.NewSigner(text)
		_, _ = ledger.NewKeys(text)
		_, _ = keys.OpenMonths(tree.Store, text)
		if c, err := ledger.PeekCheckpoint(text); err == nil {
			if again := must(keys.OpenCheckpoint(c.Tree, must(signer.SignCheckpoint(c)))); again != c {
				t.Errorf("%+v came back as %+v", c, again)
			}
		}
	})
}
