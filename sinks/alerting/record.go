package alerting

import (
	"cmp"
	"context"
	"fmt"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// recording is the sink that copies the alerts topic into auditpipe's own trail. It has its own
// consumer group, so no alert is lost while the trail cannot be written, and no receiver waits. An
// alert that is read again gives the same event.
type recording struct {
	recorder *trail.Recorder // set by Role.Run
}

func (s *recording) Write(ctx context.Context, batch *consumer.Batch) error {
	var entries []trail.Entry
	for i := range batch.Messages {
		record := &batch.Messages[i].Record
		// The receivers' groups count the records that are not alerts.
		if raised, ok := parseRaised(record.Value); ok {
			a := raised.Alert
			entries = append(entries, trail.Entry{
				Action: trail.AlertFired, TargetType: trail.TargetStore, TargetID: a.StoreID.String(),
				At: cmp.Or(a.RaisedAt, record.Time), Details: a.ForTrail(),
			})
		}
	}
	if err := s.recorder.Send(ctx, entries...); err != nil {
		return fmt.Errorf("add alerts to auditpipe's own trail, which needs the ACL Write on the topic of events: %w", err)
	}
	return nil
}
