package database_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
)

func TestAnEventIsARepeatWhateverTheMaskingRules(t *testing.T) {
	t.Parallel()
	pool := databasetest.Pool(t)
	ruleSets := []event.MaskingRules{
		{},
		{Keys: []string{"*password*"}},
		{Patterns: []string{"card", "email", "bearer"}},
		{Keys: []string{"password"}, Paths: []string{"afterState.user", "description"}, Regexps: map[string]string{"name": "jo"}},
	}
	send := func(rules event.MaskingRules, value string) (stored, repeats int) {
		decoder, err := event.NewDecoder(rules)
		check(t, err)
		batch := batchAt(t, offset(t, pool), value)
		e, err := decoder.Decode(batch.Messages[0].Record)
		check(t, err)
		batch.Messages[0] = consumer.Message{Event: e, Record: decoder.MaskRecord(batch.Messages[0].Record, e)}
		got := mustAppend(t, pool, batch)
		return got.Stored, got.Repeats
	}
	for i, first := range ruleSets {
		value := fmt.Sprintf(`{"eventId":%q,"storeId":"acme","occurredAt":"2026-06-01T10:00:00Z","actorType":"STAFF","actorId":"ann",
			"action":"invite jo@example.com","targetId":"4111 1111 1111 1111 %s","actorRoles":["Bearer hunter2"],
			"description":"jo@example.com sent password=hunter2 twice","url":"/?password=hunter2&to=jo@example.com","note":"token=4111 1111 1111 1111",
			"next":"/a%%20b?password=hunter2",
			"afterState":{"total":1,"user":{"jo@example.com":1,"password":{"a":1},"body":"{\"n\": 4111111111111111}"}}}`,
			uuid.New(), strings.Repeat("x", 1100))
		if stored, _ := send(first, value); stored != 1 {
			t.Fatalf("rules %d: the event was not stored", i)
		}
		for j, later := range ruleSets {
			if _, repeats := send(later, value); repeats != 1 {
				t.Errorf("stored under rules %d, the event is no repeat under rules %d", i, j)
			}
		}
		if stored, repeats := send(ruleSets[1], strings.Replace(value, `"total":1`, `"total":2`, 1)); stored+repeats > 0 {
			t.Errorf("rules %d: another event with the same id is no conflict", i)
		}
	}
	wantCount(t, pool, len(ruleSets), `quarantine`)
}
