package subjectrequest

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/privacy"
	"github.com/auditpipe/auditpipe/internal/privacy/personcopy"
)

const copyNotice = "These are the audit events that mention you, newest first, and the records about you that could not be stored as events. " +
	"What concerns other people is left out, or reads " + personcopy.Withheld + ". An event's list \"withheld\" names the fields concerned."

// WriteCopy writes the person's copy as one JSON document, with a line for each event. It holds one
// event at a time. After an error the document is not closed, so no JSON reader accepts it.
func WriteCopy(ctx context.Context, pool *pgxpool.Pool, subject *privacy.Subject, out io.Writer) (database.SubjectSummary, error) {
	start, err := json.Marshal(struct {
		Subject   *privacy.Subject `json:"subject"`
		CreatedAt time.Time        `json:"createdAt"`
		Notice    string           `json:"notice"`
	}{subject, time.Now().UTC().Truncate(time.Second), copyNotice})
	if err != nil {
		return database.SubjectSummary{}, err
	}
	w := &copyWriter{out: out, subject: subject, copier: personcopy.New(subject), pending: append(start[:len(start)-1], `,"events":[`...)}
	summary, err := database.FindSubject(ctx, pool, subject, database.SubjectVisitor{Event: w.event, Record: w.record})
	summary.Events, summary.Records = summary.Events-w.othersEvents, summary.Records-w.othersRecords
	if err != nil {
		return summary, refuseIfTooMany(err)
	}
	w.startRecords()
	_, err = out.Write(append(w.pending, "\n]}\n"...))
	return summary, err
}

type copyWriter struct {
	out     io.Writer
	subject *privacy.Subject
	copier  *personcopy.Copier
	// pending goes before the next element. Nothing is written until there is one, so an early
	// failure leaves no output at all.
	pending               []byte
	hasElement, inRecords bool
	// These count what was found, but is left out of the copy.
	othersEvents, othersRecords int
}

func (w *copyWriter) write(element []byte) error {
	if w.hasElement {
		w.pending = append(w.pending, ',')
	}
	_, err := w.out.Write(append(append(w.pending, '\n'), element...))
	w.pending, w.hasElement = w.pending[:0], true
	return err
}

func (w *copyWriter) startRecords() {
	if !w.inRecords {
		w.pending, w.inRecords, w.hasElement = append(w.pending, "\n],\"quarantinedRecords\":["...), true, false
	}
}

func (w *copyWriter) event(found *privacy.Finding) error {
	if !found.Certain() {
		return nil
	}
	if found.SharesOnlyAnAddress() { // The action and its time would tell what someone else in the house did.
		w.othersEvents++
		return nil
	}
	return w.write(w.eventJSON(&found.Row.Event))
}

func (w *copyWriter) eventJSON(stored *event.Event) []byte {
	e, withheld := w.copier.Event(stored)
	text := e.AppendJSON(nil)
	if withheld == nil {
		return text
	}
	names, _ := json.Marshal(withheld) // strings always marshal
	return fmt.Appendf(text[:len(text)-1], `,"withheld":%s}`, names)
}

func (w *copyWriter) record(found database.RecordFinding) error {
	if found.Doubtful {
		return nil
	}
	if e, err := event.Decode(found.Record); err == nil {
		if examined := w.subject.Examine(&database.Row{Event: *e}); examined != nil && examined.SharesOnlyAnAddress() {
			w.othersRecords++
			return nil
		}
	}
	w.startRecords()
	return w.write(fmt.Appendf(nil, `{"id":%d,"quarantinedAt":%q,"content":%s}`,
		found.ID, found.QuarantinedAt.UTC().Format(time.RFC3339), w.recordJSON(found.Record)))
}

func (w *copyWriter) recordJSON(record event.Record) []byte {
	// A record that was refused for its id is a whole event.
	if e, err := event.Decode(record); err == nil {
		return w.eventJSON(e)
	}
	var message auditv1.AuditEvent
	if !json.Valid(record.Value) && proto.Unmarshal(record.Value, &message) == nil {
		if text, err := protojson.Marshal(&message); err == nil {
			return w.copier.Record(text)
		}
	}
	return w.copier.Record(record.Value)
}
