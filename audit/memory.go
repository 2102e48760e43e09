package audit

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/auditpipe/auditpipe/event"
)

// MemoryProducer is a [Producer] for tests. It reads records with the service's
// own decoder, so it shows what would be stored, and refuses what would be
// quarantined. Publish hands over to it at once, so a test need not wait. The
// zero value is ready to use.
type MemoryProducer struct {
	mu       sync.Mutex
	events   []*event.Event
	erasures []event.ErasureRequest
}

// Produce decodes the records and keeps them.
func (m *MemoryProducer) Produce(_ context.Context, records []Record) (errs []error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for i, record := range records {
		if err := m.keep(record); err != nil {
			if errs == nil {
				errs = make([]error, len(records))
			}
			errs[i] = fmt.Errorf("%w: %w", ErrRefused, err)
		}
	}
	return errs
}

func (m *MemoryProducer) keep(record Record) error {
	arrived := event.Record{
		Topic: record.Topic, Offset: int64(len(m.events) + len(m.erasures)), Time: time.Now(),
		Key: record.Key, Value: bytes.Clone(record.Value),
	}
	if record.Topic == event.ErasureTopic {
		request, err := event.DecodeErasureRequest(arrived)
		if err == nil {
			m.erasures = append(m.erasures, request)
		}
		return err
	}
	e, err := event.Decode(arrived)
	if err == nil {
		m.events = append(m.events, e)
	}
	return err
}

// Events returns the events so far, oldest first.
func (m *MemoryProducer) Events() []*event.Event {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.events)
}

// Erasures returns the erasure requests so far, oldest first.
func (m *MemoryProducer) Erasures() []event.ErasureRequest {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.erasures)
}
