package alerting

import (
	"fmt"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/testenv"
	"github.com/auditpipe/auditpipe/internal/trail"
)

// firedAlerts returns the records of alerts in auditpipe's own trail.
func (r *rig) firedAlerts() (fired []string) {
	for partition := range int32(eventPartitions) {
		reader := kafka.PartitionReader{Client: r.client, Topic: r.cluster.Prefix + event.Topic, Number: partition}
		end, err := reader.End(r.t.Context())
		must(r.t, err)
		must(r.t, reader.ReadRange(r.t.Context(), 0, end, func(record *event.Record) {
			if e, err := event.Decode(*record); err == nil && e.StoreID == ownstore.ID && e.Action == trail.AlertFired {
				fired = append(fired, string(e.AppendJSON(nil)))
			}
		}))
	}
	return fired
}

func TestAnAlertIsOneEventOfTheTrailAndRaisesNoOther(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.writeRules(`rules: [{name: anything, condition: "true", group_by: [eventId]}, {name: watching, condition: "true", group_by: [eventId], trail: true}]`)
	role := r.run()
	r.send(eventJSON("ann", "A", r.start, ""), strings.Replace(eventJSON("bob", trail.EventsExported, r.start, ""), store, ownstore.Name, 1))
	testenv.Eventually(t, "both alerts in the trail", func() bool { return len(r.firedAlerts()) >= 2 })
	r.expectOneEach("ann", "bob")
	for _, a := range r.alerts() {
		if want := map[string]string{"ann": "anything", "bob": "watching"}[a.ActorID]; a.Rule != want {
			t.Errorf("%s raised %s", a.ActorID, a.Rule)
		}
	}
	role.stop()

	admin := kadm.NewClient(r.client)
	starts, err := admin.ListStartOffsets(t.Context(), r.cluster.Prefix+alertsTopic)
	must(t, err)
	must(t, admin.CommitAllOffsets(t.Context(), r.cluster.Prefix+trailGroup, starts.Offsets()))
	r.run()
	testenv.Eventually(t, "the replay", func() bool { return len(r.firedAlerts()) >= 4 })
	distinct := map[string]bool{}
	for _, fired := range r.firedAlerts() {
		distinct[fired] = true
	}
	if len(distinct) != 2 {
		t.Errorf("after a replay, the trail has %s", fmt.Sprint(distinct))
	}
}
