package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/integrity/proof"
)

// statusClientGone is nginx's status for a client that hung up. It appears only in the log and the
// metrics.
const statusClientGone = 499

// problem is an RFC 9457 problem document.
type problem struct {
	Type   string `json:"type"`
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
	// Parameter names the parameter at fault, if there is one.
	Parameter string `json:"parameter,omitempty"`
	// Position and Length mark a mistake in a search, in code points from 0.
	Position *int `json:"position,omitempty"`
	Length   *int `json:"length,omitempty"`
}

func (p *problem) Error() string { return p.Detail }

func refuse(status int, format string, args ...any) *problem {
	return &problem{Type: "about:blank", Title: http.StatusText(status), Status: status, Detail: fmt.Sprintf(format, args...)}
}

// badParameter returns a 400 problem whose detail is the parameter's name followed by what is
// wrong.
func badParameter(name, format string, args ...any) *problem {
	p := refuse(http.StatusBadRequest, "%s %s", name, fmt.Sprintf(format, args...))
	p.Parameter = name
	return p
}

func (p *problem) write(w http.ResponseWriter) {
	switch p.Status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", `Bearer realm="auditpipe"`)
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "5")
	}
	_ = writeJSON(w, "application/problem+json", p.Status, p) // a problem always marshals
}

// problemFor turns an error into a problem that is safe to show to the caller. The full error goes
// to the log.
func (s *Server) problemFor(r *request, err error) *problem {
	if p, ok := errors.AsType[*problem](err); ok {
		return p
	}
	server, fromServer := errors.AsType[*pgconn.PgError](err)
	_, connecting := errors.AsType[*pgconn.ConnectError](err)
	switch {
	case errors.Is(err, auth.ErrUnauthenticated):
		return refuse(http.StatusUnauthorized, "%v", err)
	case errors.Is(err, auth.ErrUnavailable), errors.Is(err, proof.ErrNotSigned):
		return refuse(http.StatusServiceUnavailable, "%v", err)
	case errors.Is(err, proof.ErrNotFound):
		return refuse(http.StatusNotFound, "%v", err)
	case errors.Is(err, proof.ErrSize):
		return refuse(http.StatusBadRequest, "%v", err)
	case r.Context().Err() != nil:
		return refuse(statusClientGone, "the request was cancelled")
	case !connecting && (errors.Is(err, context.DeadlineExceeded) || fromServer && server.Code == "57014"):
		return refuse(http.StatusGatewayTimeout, "the database did not finish in time: narrow the time range, or add an actor, target or action")
	case connecting, !fromServer, isOutage(server.Code):
		return refuse(http.StatusServiceUnavailable, "the database cannot be read just now: try again shortly")
	}
	return refuse(http.StatusInternalServerError, "the database refused the query: the server's log has the cause")
}

// isOutage reports whether an SQLSTATE means a lost connection, a conflict with a replica's
// recovery, a lack of resources, a shutdown, or a schema that does not exist yet.
func isOutage(code string) bool {
	for _, prefix := range []string{"08", "40", "53", "57", "42P01"} {
		if strings.HasPrefix(code, prefix) {
			return true
		}
	}
	return false
}

// loggable returns an error's text for the log. For a data exception it gives only the code,
// because the message quotes the value at fault.
func loggable(err error) string {
	if server, ok := errors.AsType[*pgconn.PgError](err); ok && strings.HasPrefix(server.Code, "22") {
		return "SQLSTATE " + server.Code
	}
	return err.Error()
}

// writeTimeout is how long a client has to read a response other than an export.
const writeTimeout = time.Minute

// writeJSON has written nothing if it returns an error.
func writeJSON(w http.ResponseWriter, contentType string, status int, value any) error {
	body, written := value.(json.RawMessage)
	if !written {
		var err error
		if body, err = json.Marshal(value); err != nil {
			return refuse(http.StatusInternalServerError, "the answer could not be written as JSON")
		}
	}
	writeBody(w, contentType, status, append(body, '\n'))
	return nil
}

func writeBody(w http.ResponseWriter, contentType string, status int, body []byte) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Length", fmt.Sprint(len(body)))
	// Setting the deadline and writing can fail only if the client has gone.
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
	w.WriteHeader(status)
	_, _ = w.Write(body)
}
