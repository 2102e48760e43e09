package api

import (
	"context"
	"errors"
	"fmt"
	"mime"
	"net/http"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditpipe/auditpipe/internal/privacy"
	"github.com/auditpipe/auditpipe/internal/subjectrequest"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// The privacy routes take a person's identifiers in the body, because proxies and browsers keep
// addresses. They read the primary, since a replica that is behind would give a wrong "nothing found".

// PublishRequestsWith lets the server request erasures and redactions. Call it before Mount.
func (s *Server) PublishRequestsWith(publisher subjectrequest.Publisher) { s.publisher = publisher }

type subjectBody struct {
	ID   string   `json:"id"`
	Also []string `json:"also"`
}

// readPrivacyBody insists on the JSON media type. A browser sends that to another origin only after a
// preflight, so no other site can make use of a gateway's session cookie.
func (r *request) readPrivacyBody(into any) error {
	if mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); mediaType != "application/json" {
		return refuse(http.StatusUnsupportedMediaType, "send a JSON body, with the header `Content-Type: application/json`")
	}
	return r.readBody(into)
}

func (r *request) readSubject() (*privacy.Subject, error) {
	var body subjectBody
	if err := r.readPrivacyBody(&body); err != nil {
		return nil, err
	}
	subject, err := subjectrequest.NewSubject(body.ID, body.Also)
	return subject, privacyProblem(err)
}

func privacyProblem(err error) error {
	const insufficientPrivilege = "42501"
	switch server, fromServer := errors.AsType[*pgconn.PgError](err); {
	case errors.As(err, new(subjectrequest.Refusal)):
		return refuse(http.StatusBadRequest, "%v", err)
	case fromServer && server.Code == insufficientPrivilege:
		return refuse(http.StatusNotImplemented, "the API's database user may not search the quarantine: grant it the operator role too")
	case errors.Is(err, context.DeadlineExceeded):
		return refuse(http.StatusGatewayTimeout, "the search did not finish in time, as happens while an old database is being indexed: "+
			"try again later, or use `auditpipe subject`, which has no time limit")
	}
	return err
}

// primaryFor returns the pool that serves a kind of work on the primary.
func (s *Server) primaryFor(pool *pgxpool.Pool) *pgxpool.Pool {
	if s.pools.OnReplica {
		return s.pools.Primary
	}
	return pool
}

// searchPrimary takes the slots of a search, which are released when the request ends.
func (s *Server) searchPrimary(ctx context.Context, r *request) (*pgxpool.Pool, error) {
	if err := r.acquireSlot(ctx, s.scans, scanWait, "searches and counts"); err != nil {
		return nil, err
	}
	return s.primaryFor(s.pools.Queries), r.acquireSlot(ctx, s.queries, s.settings.QueryTimeout, "queries")
}

// recordPrivacy records who used a privacy route, and nothing about the person.
func (s *Server) recordPrivacy(r *request, action, requestID string) {
	entry := r.entry(action)
	entry.Details["route"], entry.TargetType, entry.TargetID = r.Pattern, trail.TargetStore, trail.AllStores
	if requestID != "" {
		entry.TargetType, entry.TargetID = trail.TargetErasure, requestID
	}
	s.trail.RecordRequest(entry)
}

func (s *Server) findSubject(ctx context.Context, r *request) (any, error) {
	subject, err := r.readSubject()
	if err != nil {
		return nil, err
	}
	pool, err := s.searchPrimary(ctx, r)
	if err != nil {
		return nil, err
	}
	found, err := subjectrequest.Find(ctx, pool, subject)
	if err != nil {
		return nil, privacyProblem(err)
	}
	if s.publisher == nil {
		found.Erase.Refusal, found.Everywhere.Refusal = noBrokers, noBrokers
	}
	s.recordPrivacy(r, trail.SubjectSearched, "")
	return found, nil
}

func (s *Server) copySubject(_ context.Context, r *request) (any, error) {
	subject, err := r.readSubject()
	file := newFile(r, "personal-data.json", "application/json", r.params.flag("gzip"), s.settings.Export.StallTimeout)
	if err != nil {
		return nil, err
	} else if r.params.err != nil {
		return nil, r.params.err
	}
	// A copy may take as long as an export, and not only as long as a query.
	ctx, cancel := context.WithTimeout(r.Context(), s.settings.Export.Timeout)
	defer cancel()
	if err := r.acquireSlot(ctx, s.exports, 0, "exports"); err != nil {
		return nil, err
	}
	s.recordPrivacy(r, trail.SubjectCopied, "")
	summary, err := subjectrequest.WriteCopy(ctx, s.primaryFor(s.pools.Exports), subject, file)
	r.events = int64(summary.Events)
	return nil, file.finish(privacyProblem(err))
}

const noBrokers = "this API has no kafka.brokers set, and erasures travel through Kafka: set them, or use the auditpipe command"

// publishProblem hides the cause from the caller, but keeps it for the log.
func publishProblem(err error) error {
	return fmt.Errorf("%w: %v", refuse(http.StatusServiceUnavailable, "Kafka did not confirm the request, which may or may not take effect: "+
		"try again, and if that fails, the server's log has the cause"), err)
}

type requestAnswer struct {
	RequestID string                `json:"requestId,omitempty"`
	Plans     []subjectrequest.Plan `json:"plans,omitempty"`
}

func (s *Server) requestErasure(ctx context.Context, r *request) (any, error) {
	var body struct {
		subjectBody
		Everywhere bool   `json:"everywhere"`
		RequestID  string `json:"requestId"`
	}
	if err := r.readPrivacyBody(&body); err != nil {
		return nil, err
	}
	if s.publisher == nil {
		return nil, refuse(http.StatusNotImplemented, noBrokers)
	}
	erasure, err := subjectrequest.NewErasure(body.ID, body.Also, body.Everywhere, body.RequestID, r.caller.ID)
	if err != nil {
		return nil, privacyProblem(err)
	}
	pool, err := s.searchPrimary(ctx, r)
	if err != nil {
		return nil, err
	}
	if _, err := erasure.Check(ctx, pool); err != nil {
		return nil, privacyProblem(err)
	}
	r.disconnect()
	// The publisher has a time limit of its own, and a caller who leaves must not leave the trail without an entry.
	if err := erasure.Publish(context.WithoutCancel(ctx), s.publisher); err != nil {
		return nil, publishProblem(err)
	}
	s.recordPrivacy(r, trail.RemovalRequested, erasure.RequestID)
	return requestAnswer{RequestID: erasure.RequestID}, nil
}

func (s *Server) requestRedaction(ctx context.Context, r *request) (any, error) {
	var body struct {
		StoreID   string   `json:"storeId"`
		EventID   string   `json:"eventId"`
		Fields    []string `json:"fields"`
		Reason    string   `json:"reason"`
		RequestID string   `json:"requestId"`
		DryRun    bool     `json:"dryRun"`
	}
	if err := r.readPrivacyBody(&body); err != nil {
		return nil, err
	}
	if s.publisher == nil && !body.DryRun {
		return nil, refuse(http.StatusNotImplemented, noBrokers)
	}
	redaction, err := subjectrequest.NewRedaction(body.StoreID, body.EventID, body.Fields, body.Reason, body.RequestID, r.caller.ID)
	if err != nil {
		return nil, privacyProblem(err)
	}
	pool, err := s.searchPrimary(ctx, r)
	if err != nil {
		return nil, err
	}
	plans, err := redaction.Check(ctx, pool)
	if err != nil {
		return nil, privacyProblem(err)
	}
	r.disconnect()
	if body.DryRun {
		s.recordPrivacy(r, trail.SubjectSearched, "")
		return requestAnswer{Plans: plans}, nil
	}
	if err := subjectrequest.RefuseIfIdle(plans); err != nil {
		return nil, privacyProblem(err)
	}
	if err := redaction.Publish(context.WithoutCancel(ctx), s.publisher); err != nil {
		return nil, publishProblem(err)
	}
	s.recordPrivacy(r, trail.RemovalRequested, redaction.RequestID())
	return requestAnswer{redaction.RequestID(), plans}, nil
}
