package removal_test

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/integrity/signer"
	"github.com/auditpipe/auditpipe/internal/integrity/verify"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/privacy"
	"github.com/auditpipe/auditpipe/internal/secret"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var (
	shop      = uuid.MustParse("7c1d0e5a-52b4-4a5e-8f0e-0d6a1c2b3e4f")
	june      = time.Date(2026, time.June, 15, 12, 0, 0, 0, time.UTC)
	partition = consumer.Partition{Group: "g", Topic: event.Topic}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// site is a database with a key, and a list of records in place of the topic of events.
type site struct {
	t        *testing.T
	pool     *pgxpool.Pool
	settings signer.Settings
	key      *ledger.Signer
	topic    []string
	requests int
}

func newSite(t *testing.T, format ledger.Format) *site {
	private, _, err := ledger.GenerateKey("test")
	s := &site{t: t, pool: databasetest.PoolInFormat(t, format), settings: signer.Settings{Key: secret.Secret(private)}}
	s.check(err)
	s.key = must(s.settings.Signer())
	return s
}

func (s *site) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// eventJSON returns an event of the shop. A member of more replaces the default one.
func eventJSON(id uuid.UUID, more string) string {
	text := fmt.Sprintf(`{"eventId":%q`, id)
	for _, member := range []string{`"storeId":"` + shop.String() + `"`, `"occurredAt":"2026-06-15T12:00:00Z"`, `"action":"NOTED"`} {
		if key, _, _ := strings.Cut(member, ":"); !strings.Contains(more, key) {
			text += "," + member
		}
	}
	return text + "," + more + "}"
}

// store publishes records, and stores all that are waiting.
func (s *site) store(values ...string) database.Appended {
	s.t.Helper()
	s.topic = append(s.topic, values...)
	return s.read(must(database.Offsets(s.t.Context(), s.pool, []consumer.Partition{partition}))[0])
}

// read does what the persist role does, from an offset on.
func (s *site) read(from int64) database.Appended {
	s.t.Helper()
	batch := &consumer.Batch{Spans: []consumer.Span{{Partition: partition, From: from, To: int64(len(s.topic))}}}
	for i, value := range s.topic[from:] {
		message := consumer.Message{Record: event.Record{Topic: event.Topic, Offset: from + int64(i), Time: june.AddDate(0, 3, 0), Value: []byte(value)}}
		var err error
		if message.Event, err = event.Decode(message.Record); err != nil {
			message.Refusal = &event.Refusal{Reason: "undecodable", Detail: err.Error()}
		}
		batch.Messages = append(batch.Messages, message)
	}
	result, err := database.Append(s.t.Context(), s.pool, batch, false)
	s.check(err)
	return result
}

func (s *site) newRequest(r privacy.Request) *privacy.Request {
	s.requests++
	r.ID, r.RequestedAt = fmt.Sprint("DSR-", s.requests), june.Add(time.Duration(s.requests)*time.Second)
	return must(privacy.DecodeRequest(must(r.Encode())))
}

func (s *site) everywhere(id string, also ...string) *privacy.Request {
	return s.newRequest(privacy.Request{Everywhere: must(privacy.NewSubject(id, also...))})
}

func (s *site) redaction(id uuid.UUID, reason string, fields ...string) *privacy.Request {
	return s.newRequest(privacy.Request{Redaction: &privacy.Redaction{Store: shop, EventID: id, Fields: fields, Reason: reason}})
}

func (s *site) remove(request *privacy.Request) *database.ErasureReceipt {
	s.t.Helper()
	receipt, err := database.Remove(s.t.Context(), s.pool, database.Removal{
		Request: request, Signer: s.key, AwaitEvents: func(context.Context) error { s.store(); return nil },
	})
	s.check(err)
	return receipt
}

func (s *site) index() {
	for _, tree := range must(database.SearchBacklog(s.t.Context(), s.pool)) {
		must(database.IndexNext(s.t.Context(), s.pool, tree.Tree))
	}
}

func (s *site) signer() *signer.Signer {
	return must(signer.New(s.settings, s.pool, nil, slog.New(slog.DiscardHandler), nil))
}

func (s *site) options() verify.Options {
	return verify.Options{Keys: must(ledger.NewKeys(must(s.settings.TrustedKeys())...))}
}

// verify signs what is new, and returns the report of a check that does not pass, or "".
func (s *site) verify() string {
	s.t.Helper()
	s.check(s.signer().Round(s.t.Context()))
	report := verify.Database(s.t.Context(), s.pool, s.options())
	if report.Result == verify.Intact {
		return ""
	}
	var text strings.Builder
	s.check(report.WriteText(&text))
	return text.String() + report.Error
}

func (s *site) wantIntact() {
	s.t.Helper()
	if report := s.verify(); report != "" {
		s.t.Fatal(report)
	}
}

func (s *site) wantGone(texts ...string) {
	s.t.Helper()
	databasetest.Exec(s.t, s.pool, `ANALYZE audit_events, quarantine, erasure_receipts`)
	if len(databasetest.Mentions(s.t, s.pool, texts...)) == 0 {
		return
	}
	for _, text := range texts {
		if tables := databasetest.Mentions(s.t, s.pool, text); len(tables) > 0 {
			s.t.Errorf("%s is still in %v", text, tables)
		}
	}
}

func (s *site) count(from string, args ...any) int {
	s.t.Helper()
	return databasetest.Value[int](s.t, s.pool, `SELECT count(*) FROM `+from, args...)
}

// tamper runs SQL as the superuser, with triggers off.
func (s *site) tamper(sql string) {
	s.t.Helper()
	databasetest.Tamper(s.t, s.pool, sql)
}

// backUp returns a function that puts every table back as it is now, except the choice of format.
// The copies are kept in memory, where a search of the tables does not see them.
func (s *site) backUp() (restore func()) {
	tables := databasetest.Value[[]string](s.t, s.pool, `SELECT array_agg(relname::text) FROM pg_class
		WHERE relnamespace = current_schema()::regnamespace AND relkind IN ('r', 'p') AND NOT relispartition AND relname <> 'ledger_format'`)
	var sql string
	for _, table := range tables {
		rows := databasetest.Value[string](s.t, s.pool, `SELECT quote_literal(array(SELECT r FROM `+table+` r)::text)`)
		sql += fmt.Sprintf(`DELETE FROM %[1]s; INSERT INTO %[1]s OVERRIDING SYSTEM VALUE SELECT * FROM unnest(%[2]s::%[1]s[]);`, table, rows)
	}
	return func() { s.tamper(sql) }
}
