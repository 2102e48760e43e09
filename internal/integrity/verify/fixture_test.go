package verify_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/integrity/proof"
	"github.com/auditpipe/auditpipe/internal/integrity/signer"
	"github.com/auditpipe/auditpipe/internal/integrity/verify"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/secret"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var (
	shop     = uuid.MustParse("aaaaaaaa-0000-4000-8000-000000000001")
	other    = uuid.MustParse("bbbbbbbb-0000-4000-8000-000000000002")
	january  = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	february = january.AddDate(0, 1, 0)
	march    = january.AddDate(0, 2, 0)
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// trail is a database with a key and a signer, whose rounds the test runs.
type trail struct {
	t        *testing.T
	pool     *pgxpool.Pool
	settings signer.Settings
	mirrors  []signer.Mirror
	signer   *signer.Signer
}

func newTrail(t *testing.T, mirrors ...signer.Mirror) *trail {
	return newTrailIn(t, ledger.Format2, mirrors...)
}

func newTrailIn(t *testing.T, format ledger.Format, mirrors ...signer.Mirror) *trail {
	tr := &trail{t: t, pool: databasetest.PoolInFormat(t, format), mirrors: mirrors}
	tr.useNewKey()
	return tr
}

// inBothFormats runs a test once for each ledger format, in parallel.
func inBothFormats(t *testing.T, test func(*testing.T, ledger.Format)) {
	t.Parallel()
	for _, format := range []ledger.Format{ledger.Format1, ledger.Format2} {
		t.Run(fmt.Sprint("format ", format), func(t *testing.T) {
			t.Parallel()
			test(t, format)
		})
	}
}

func (tr *trail) switchTo(format ledger.Format) {
	tr.check(database.SetLedgerFormat(tr.t.Context(), tr.pool, format))
}

// useNewKey restarts the signer with a new key, trusting the given old ones.
func (tr *trail) useNewKey(old ...string) {
	private, _, err := ledger.GenerateKey("test")
	tr.check(err)
	tr.settings = signer.Settings{Key: secret.Secret(private), PublicKeys: old, Interval: 10 * time.Millisecond}
	tr.restartSigner()
}

func (tr *trail) restartSigner() { tr.signer = tr.newSigner() }

func (tr *trail) newSigner() *signer.Signer {
	return must(signer.New(tr.settings, tr.pool, tr.mirrors, slog.New(slog.DiscardHandler), nil))
}

func (tr *trail) check(err error) {
	tr.t.Helper()
	if err != nil {
		tr.t.Fatal(err)
	}
}

func (tr *trail) signingKey() *ledger.Signer { return must(tr.settings.Signer()) }

func (tr *trail) sign() {
	tr.t.Helper()
	tr.check(tr.signer.Round(tr.t.Context()))
}

// add stores and signs events.
func (tr *trail) add(events ...*event.Event) {
	tr.t.Helper()
	databasetest.Insert(tr.t, tr.pool, events...)
	tr.sign()
}

func (tr *trail) erase(customer string) { databasetest.Erase(tr.t, tr.pool, tr.signingKey(), customer) }

// tamper runs SQL as the superuser, with triggers off.
func (tr *trail) tamper(format string, args ...any) {
	tr.t.Helper()
	databasetest.Tamper(tr.t, tr.pool, fmt.Sprintf(format, args...))
}

// backUp returns what puts the tables back as they are now.
func (tr *trail) backUp() (restore func()) {
	schema := "backup_" + uuid.NewString()[:8]
	tables := strings.Fields("audit_events ledger_trees ledger_leaves ledger_checkpoints ledger_months ledger_nodes erasure_receipts erased_customers")
	save, load := "CREATE SCHEMA "+schema+";", ""
	for _, table := range tables {
		save += fmt.Sprintf("CREATE TABLE %s.%s AS TABLE %[2]s;", schema, table)
		load += fmt.Sprintf("DELETE FROM %[2]s; INSERT INTO %[2]s TABLE %[1]s.%[2]s;", schema, table)
	}
	tr.tamper("%s", save)
	return func() { tr.tamper("%s", load) }
}

func (tr *trail) options() verify.Options {
	o := verify.Options{Keys: must(ledger.NewKeys(must(tr.settings.TrustedKeys())...))}
	for _, mirror := range tr.mirrors {
		o.MirroredNotes = append(o.MirroredNotes, must(mirror.Read(tr.t.Context(), o.WantsOfDatabase))...)
	}
	return o
}

func (tr *trail) verify() *verify.Report {
	return verify.Database(tr.t.Context(), tr.pool, tr.options())
}

func (tr *trail) export(from, to time.Time) []byte {
	tr.t.Helper()
	var file bytes.Buffer
	_, err := proof.Export(tr.t.Context(), tr.pool, &file, shop, from, to)
	tr.check(err)
	return file.Bytes()
}

func (tr *trail) verifyFile(file []byte) *verify.Report {
	return verify.Export(tr.t.Context(), bytes.NewReader(file), verify.Options{Keys: tr.options().Keys})
}

func text(r *verify.Report) string {
	var b strings.Builder
	_ = r.WriteText(&b)
	return b.String() + r.Error
}

func wantIntact(t *testing.T, r *verify.Report, events, unsigned int64) {
	t.Helper()
	if r.Result != verify.Intact || r.Events != events || r.Unsigned != unsigned {
		t.Fatalf("want %d intact events, %d of them unsigned; got\n%s", events, unsigned, text(r))
	}
}

// wantProblem looks for a problem of the kind, about the event unless that is uuid.Nil.
func wantProblem(t *testing.T, r *verify.Report, kind verify.Kind, id uuid.UUID) {
	t.Helper()
	if r.Result != verify.NotIntact || !slices.ContainsFunc(r.Problems, func(p verify.Problem) bool {
		return p.Kind == kind && (id == uuid.Nil || p.EventID == id && p.StoreID != uuid.Nil && p.Month != "")
	}) {
		t.Errorf("want %s of event %s; got\n%s", kind, id, text(r))
	}
}

// plain returns staff events an hour apart.
func plain(store uuid.UUID, from time.Time, n int) (events []*event.Event) {
	for i := range n {
		events = append(events, &event.Event{
			ID: uuid.New(), StoreID: store, OccurredAt: from.Add(time.Duration(i) * time.Hour), ActorID: "staff-1",
			ActorType: event.ActorStaff, Action: "PRODUCT_UPDATED", Category: event.CategoryMutation,
		})
	}
	return events
}

// full returns an event of the shop with every field set.
func full(actorType event.ActorType, actor string, at time.Time) *event.Event {
	return &event.Event{
		ID: uuid.New(), StoreID: shop, OccurredAt: at, ActorID: actor, ActorType: actorType,
		Action: "ORDER_PLACED", TargetType: "ORDER", TargetID: "o-1", ServiceName: "orders", TraceID: "t-1",
		BeforeState: []byte(`{"b":0.1,"aa":[1000000000000000000000,null,true]}`),
		AfterState:  []byte(`{"z":"\"\\\n\u001f<é` + "\u2028\x7f" + `😀","é":{}}`),
		Outcome:     event.OutcomeSuccess, Severity: event.SeverityInfo, Reason: "why", Description: "what\n",
		Category: event.CategoryMutation, DataClass: "pii", CorrelationID: "c-1", ActorRoles: []string{"a", "b"},
		ImpersonatedBy: "staff-2", IPAddress: "192.0.2.1", UserAgent: "browser", Metadata: []byte(`{"k":"v"}`),
		Repairs: []event.Repair{{Field: "action", Problem: "renamed", Sent: "order.placed"}},
	}
}

// sample is a signed trail of two stores and three months, after an erasure.
type sample struct {
	*trail
	long                    []*event.Event // the shop's January, long enough to have stored nodes
	staff, customer, erased *event.Event   // the shop's February
}

const sampleEvents = 260 + 3 + 2 + 4

func newSample(t *testing.T, mirrors ...signer.Mirror) *sample {
	return newSampleIn(t, ledger.Format2, mirrors...)
}

// newSampleIn stores the first hundred events of January in format 1, and the rest in the given format.
func newSampleIn(t *testing.T, format ledger.Format, mirrors ...signer.Mirror) *sample {
	s := &sample{
		trail: newTrailIn(t, ledger.Format1, mirrors...), long: plain(shop, january, 260),
		staff:    full(event.ActorStaff, "staff-1", february.Add(time.Hour+1500*time.Microsecond)),
		customer: full(event.ActorCustomer, "ann", february.Add(2*time.Hour)),
		erased:   full(event.ActorCustomer, "bob", february.Add(3*time.Hour)),
	}
	s.add(s.long[:100]...)
	s.switchTo(format)
	s.add(slices.Concat(s.long[100:], []*event.Event{s.staff, s.customer, s.erased}, plain(shop, march, 2), plain(other, february, 4))...)
	s.erase("bob")
	wantIntact(t, s.verify(), sampleEvents, 0)
	return s
}
