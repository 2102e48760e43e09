package alerting

import (
	"context"
	"fmt"
	"net/http"
	"slices"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/internal/httpsend"
	"github.com/auditpipe/auditpipe/sinks/alerting/internal/alert"
)

// recentAlerts is how many ids a delivery remembers at least.
const recentAlerts = 4096

// delivery is one receiver's sink of the alerts topic. It gives up on no alert.
type delivery struct {
	role     *Role
	name     string
	receiver alert.Receiver
	maxBatch int
	// The ids last sent, in two generations. The topic holds an alert twice if
	// Kafka's answer to a write was lost.
	sent, sentBefore map[uuid.UUID]bool
}

func newDelivery(r *Role, settings Receiver) (*delivery, error) {
	receiver, err := settings.open()
	if err != nil {
		return nil, err
	}
	d := &delivery{role: r, name: settings.name(), receiver: receiver, maxBatch: 1, sent: map[uuid.UUID]bool{}}
	// The others take a request for each alert, so each offset moves by itself.
	if settings.File != nil || settings.Alertmanager != nil {
		d.maxBatch = 200
	}
	r.metrics.delivered.WithLabelValues(d.name)
	r.metrics.stripped.WithLabelValues(d.name)
	return d, nil
}

func (d *delivery) Write(ctx context.Context, batch *consumer.Batch) error {
	var alerts []*alert.Alert
	for i := range batch.Messages {
		raised, ok := parseRaised(batch.Messages[i].Record.Value)
		if !ok {
			d.role.metrics.refused.WithLabelValues(reasonBadAlert).Inc()
			continue
		}
		a := raised.Alert
		repeat := d.sent[a.ID] || d.sentBefore[a.ID] || slices.ContainsFunc(alerts, func(b *alert.Alert) bool { return b.ID == a.ID })
		// An alert names its receivers, so one added later is not sent the past.
		if !repeat && slices.Contains(raised.Receivers, d.name) {
			a.Link(d.role.settings.ViewerURL)
			alerts = append(alerts, a)
		}
	}
	if len(alerts) == 0 {
		return nil
	}
	if err := d.send(ctx, alerts); err != nil {
		return fmt.Errorf("alert receiver %s: %w", d.name, err)
	}
	return nil
}

// send makes sure that no choice of text by a producer can block the receiver.
// An alert that is refused alone goes again without that text; if it is still
// refused, the fault is the receiver's, and is waited out.
func (d *delivery) send(ctx context.Context, alerts []*alert.Alert) error {
	err := d.receiver.Send(ctx, alerts)
	if mayBeContent(err) && len(alerts) > 1 {
		for one := range slices.Chunk(alerts, 1) {
			if err := d.send(ctx, one); err != nil {
				return err
			}
		}
		return nil
	}
	if mayBeContent(err) {
		err = d.sendBare(ctx, alerts[0])
	}
	if err != nil {
		return err
	}
	if len(d.sent) >= recentAlerts {
		d.sent, d.sentBefore = map[uuid.UUID]bool{}, d.sent
	}
	for _, a := range alerts {
		d.sent[a.ID] = true
	}
	d.role.metrics.delivered.WithLabelValues(d.name).Add(float64(len(alerts)))
	return nil
}

func (d *delivery) sendBare(ctx context.Context, a *alert.Alert) error {
	bare := a.Bare()
	bare.Link(d.role.settings.ViewerURL)
	if err := d.receiver.Send(ctx, []*alert.Alert{bare}); err != nil {
		return err
	}
	d.role.metrics.stripped.WithLabelValues(d.name).Inc()
	d.role.logger.Warn("a receiver took an alert only without its details", "receiver", d.name, "alert", a.ID)
	return nil
}

// mayBeContent includes 403, which is how web application firewalls refuse.
func mayBeContent(err error) bool {
	return slices.Contains([]int{
		http.StatusBadRequest, http.StatusForbidden, http.StatusRequestEntityTooLarge, http.StatusUnprocessableEntity,
	}, httpsend.Status(err))
}
