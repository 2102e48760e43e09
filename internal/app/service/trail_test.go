package service

import (
	"net/http"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/internal/app/config"
	"github.com/auditpipe/auditpipe/internal/trail"
)

func TestARoleThatCannotReadKafkasSecretsRunsAndCountsItsWaitingTrail(t *testing.T) {
	t.Parallel()
	settings := &config.Config{}
	settings.Kafka.Brokers = []string{"127.0.0.1:1"}
	settings.Kafka.SASL.Password = "${env:AUDITPIPE_TEST_SECRET_THAT_IS_NOT_SET}"
	s, _, _ := start(t, settings, roleSpec{name: "reader", build: func(env *environment) (Role, error) {
		recorder, err := env.trail()
		recorder.Record(trail.Entry{Action: trail.EventsExported})
		return scripted{}, err
	}})
	if status, body := get(t, s.Addr()+"/ready"); status != http.StatusOK {
		t.Errorf("/ready answers %d %s", status, body)
	}
	if _, metrics := get(t, s.Addr()+"/metrics"); !strings.Contains(metrics, "auditpipe_trail_waiting_events 1") {
		t.Error("the waiting event is not counted")
	}
}
