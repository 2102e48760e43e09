package splunk

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/internal/backoff"
	"github.com/auditpipe/auditpipe/internal/httpsend"
)

var errAckOff = errors.New("ack is set, but the token has indexer acknowledgement off")

// sendAndAwait gives the request a channel to itself, and abandons the channel
// on any failure. A restarted collector numbers requests from zero again, so on
// a shared channel one request's acknowledgement could pass for another's.
func (s *sender) sendAndAwait(ctx context.Context, body []byte) error {
	var channel string
	select {
	case channel = <-s.channels:
	default:
		channel = uuid.NewString()
	}
	header := http.Header{"X-Splunk-Request-Channel": {channel}}
	r, err := s.post(ctx, header, body)
	if err != nil {
		return err
	}
	if r.AckID == nil {
		return fmt.Errorf("%s: %w", s.client.Host(), errAckOff)
	}
	if err := s.await(ctx, header, strconv.FormatInt(*r.AckID, 10)); err != nil {
		return err
	}
	select {
	case s.channels <- channel:
	default:
	}
	return nil
}

func (s *sender) await(ctx context.Context, header http.Header, id string) error {
	ask := httpsend.Request{Path: collector + "/ack", Header: header, Body: []byte(`{"acks":[` + id + `]}`)}
	deadline := time.Now().Add(s.ackTimeout)
	for polls := 1; ; polls++ {
		var r struct {
			Acks map[string]bool `json:"acks"`
		}
		text, err := s.client.Send(ctx, ask)
		if err == nil && json.Unmarshal(text, &r) == nil && r.Acks[id] {
			return nil
		}
		// A busy collector is asked again, since sending again would double the
		// events. No answer to a poll is a verdict on an event.
		if status := httpsend.Status(err); err != nil && status != http.StatusTooManyRequests && status != http.StatusServiceUnavailable {
			return fmt.Errorf("asking for an acknowledgement: %w", err)
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("%s did not acknowledge indexing within %s", s.client.Host(), s.ackTimeout)
		}
		if err := backoff.Sleep(ctx, backoff.Delay(min(polls, 6), err)); err != nil {
			return err
		}
	}
}
