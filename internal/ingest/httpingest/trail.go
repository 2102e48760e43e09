package httpingest

import (
	"net/http"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// recordRefusal adds a request that was refused, whole or in part, to auditpipe's own trail. The
// causes may quote an event, so the trail gets only the status and the counts.
func (s *Server) recordRefusal(r *request, status int) {
	if r.caller == nil || status >= http.StatusInternalServerError {
		return
	}
	entry := trail.Entry{
		Actor:   r.caller.Actor(r.Request),
		Details: map[string]any{"method": r.caller.Method, "publishedEvents": r.published, "refusedEvents": len(r.refused)},
	}.Refused(r.Pattern, status)
	if r.forbiddenStore.Valid {
		entry.Outcome, entry.TargetType, entry.TargetID = event.OutcomeDenied, trail.TargetStore, r.forbiddenStore.UUID.String()
	}
	s.trail.RecordRequest(entry)
}
