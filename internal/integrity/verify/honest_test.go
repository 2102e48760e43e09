package verify_test

import (
	"context"
	"fmt"
	"math"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/integrity/signer"
	"github.com/auditpipe/auditpipe/internal/integrity/verify"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestErasureReplayAndLateEventsStillVerify(t *testing.T) {
	inBothFormats(t, func(t *testing.T, format ledger.Format) {
		s := newSampleIn(t, format)
		const roots = `SELECT string_agg(signed_note, '' ORDER BY store_id, month) FROM ledger_checkpoints WHERE month > '1970-01-01'`
		before := databasetest.Value[string](t, s.pool, roots)
		s.erase("ann")
		s.erase("ann")
		s.add(append(s.long, s.staff, s.customer, s.erased)...)
		if databasetest.Value[string](t, s.pool, roots) != before {
			t.Error("an erasure or a replay changed a checkpoint")
		}
		s.add(full(event.ActorCustomer, "ann", march))
		r := s.verify()
		wantIntact(t, r, sampleEvents+1, 0)
		if r.Erased != 2 || r.Receipts != 3 {
			t.Errorf("want 2 erased events and 3 receipts:\n%s", text(r))
		}
		file := s.export(time.Time{}, time.Time{})
		wantIntact(t, s.verifyFile(file), sampleEvents+1-4, 0)
		// Only the late event, which never had the id, may have a salt.
		if strings.Contains(string(file), `"ann"`) || regexp.MustCompile(`"CUSTOMER".*"2026-02-.*"salt"`).Match(file) {
			t.Error("the export holds an erased customer's id or salt")
		}
	})
}

// oddEvents is what the decoder makes of each kind of input that it repairs,
// and of numbers that JSON, doubles and jsonb each write differently.
func oddEvents(t *testing.T) (events []*event.Event) {
	add := func(value []byte) {
		e, err := event.Decode(event.Record{Topic: event.Topic, Offset: int64(len(events)), Time: february, Value: value})
		if err != nil {
			t.Fatalf("%.200q: %v", value, err)
		}
		events = append(events, e)
	}
	for _, members := range []string{
		`"afterState":{"a":1e21,"b":5e-324,"c":-0,"d":-0.0,"e":1.7976931348623157e308,"f":1.50,"g":9007199254740993,"h":1E-7}`,
		`"afterState":{"a\u0000":1,"a\ufffd":2,"":"\u0000\ud800\u007f\u2028/<>"},"reason":"nul\u0000","beforeState":{}`,
		`"eventId":"no uuid","occurredAt":"1970-01-01T00:00:00Z"`,
		`"occurredAt":"2999-01-01T00:00:00Z","targetType":"product variant"`,
		`"occurredAt":"2026-01-31T23:59:59.999999999Z","actorRoles":["","a,\"b\"","NULL"]`,
		`"actorId":"x","actorType":77,"outcome":77,"severity":77,"fromTheFuture":1`,
		`"actorType":"CUSTOMER","actorId":"` + strings.Repeat("é", 9000) + `","targetId":"` + strings.Repeat("x", 9000) + `"`,
		`"actorType":"CUSTOMER","actorId":"ANONYMISED","ipAddress":"192.0.2.1"`,
		`"actorType":"CUSTOMER"`,
		`"beforeState":` + strings.Repeat(`{"a":`, 300) + "1" + strings.Repeat("}", 300),
		`"metadata":{"status_code":9000}`,
	} {
		add(fmt.Appendf(nil, `{"storeId":"%s","action":"product.updated",%s}`, shop, members))
	}
	fields := map[string]*structpb.Value{"no kind": {}}
	for i, number := range []float64{math.NaN(), math.Inf(1), math.Inf(-1), math.Copysign(0, -1), 1e21, 5e-324, 0.1 + 0.2} {
		fields[fmt.Sprint(i)] = structpb.NewNumberValue(number)
	}
	message := &auditv1.AuditEvent{StoreId: shop.String(), Action: "A", AfterState: &structpb.Struct{Fields: fields}}
	reason := message.ProtoReflect().Descriptor().Fields().ByName("reason").Number()
	add(protowire.AppendString(protowire.AppendTag(must(proto.Marshal(message)), reason, protowire.BytesType), "bad \xff\xfe"))
	return events
}

func TestRepairedEventsAndOddNumbersStillVerify(t *testing.T) {
	inBothFormats(t, func(t *testing.T, format ledger.Format) {
		tr := newTrailIn(t, format)
		events := oddEvents(t)
		tr.add(events...)
		wantIntact(t, tr.verify(), int64(len(events)), 0)
		wantIntact(t, tr.verifyFile(tr.export(time.Time{}, time.Time{})), int64(len(events)), 0)
	})
}

func TestEventsTooNewToBeSignedAreCounted(t *testing.T) {
	t.Parallel()
	tr := newTrail(t)
	tr.add(plain(shop, january, 3)...)
	databasetest.Insert(t, tr.pool, plain(shop, january, 2)...)
	wantIntact(t, tr.verify(), 5, 2)
	tr.sign()
	wantIntact(t, tr.verify(), 5, 0)
}

func TestOldCheckpointsAndSealsOutliveAKeyRotation(t *testing.T) {
	t.Parallel()
	s := newSample(t, signer.Directory(t.TempDir()))
	old := s.signingKey().PublicKey()
	s.useNewKey()
	s.add(plain(shop, march, 1)...)
	wantProblem(t, s.verify(), verify.BadCheckpoint, uuid.Nil)

	s.settings.PublicKeys = []string{old}
	s.restartSigner()
	s.add(plain(shop, march.AddDate(0, 1, 0), 1)...)
	s.erase("ann")
	wantIntact(t, s.verify(), sampleEvents+2, 0)
	wantIntact(t, s.verifyFile(s.export(time.Time{}, time.Time{})), sampleEvents+2-4, 0)
}

func TestVerifyRaisesNoAlarmBesideWritersSignersAndErasures(t *testing.T) {
	t.Parallel()
	tr := newTrail(t, signer.Directory(t.TempDir()))
	tr.add(plain(shop, january, 1)...)
	ctx, stop := context.WithCancel(t.Context())
	var signers, writers sync.WaitGroup
	defer signers.Wait()
	defer stop()
	for range 2 {
		signers.Go(func() { _ = tr.newSigner().Run(ctx) })
	}
	const writerCount, rounds, each = 3, 12, 5
	for w := range writerCount {
		writers.Go(func() {
			for i := range rounds {
				customer := fmt.Sprint(w, "-", i)
				month := january.AddDate(0, i/4, 0)
				databasetest.Insert(t, tr.pool, append(plain(shop, month, each-2), plain(uuid.New(), month, 1)[0], full(event.ActorCustomer, customer, month))...)
				if i%3 == 0 {
					tr.erase(customer)
				}
			}
		})
	}
	done := make(chan struct{})
	go func() { writers.Wait(); close(done) }()
	for running := true; running; {
		select {
		case <-done:
			running = false
		default:
		}
		o := tr.options()
		o.Wait = testenv.Patience
		for _, r := range []*verify.Report{verify.Database(ctx, tr.pool, o), tr.verifyFile(tr.export(time.Time{}, time.Time{}))} {
			if r.Result != verify.Intact {
				t.Errorf("false alarm:\n%s", text(r))
			}
		}
	}
	testenv.Eventually(t, "every event is signed", func() bool { return tr.verify().Unsigned == 0 })
	wantIntact(t, tr.verify(), 1+writerCount*rounds*each, 0)
}
