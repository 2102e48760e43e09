package trail

import (
	"hash/maphash"
	"maps"
	"time"

	"github.com/auditpipe/auditpipe/audit"
	"github.com/auditpipe/auditpipe/event"
)

const (
	// In one limitPeriod, a caller gets this many events of each action on each target, and this many
	// refusals of each outcome on all targets together.
	readsPerPeriod    = 60
	refusalsPerPeriod = 10
	limitPeriod       = time.Minute

	// maxKeys bounds each of the Recorder's maps. An entry that finds no room is recorded, so that
	// filling a map hides nothing.
	maxKeys       = 50_000
	sweepInterval = 5 * time.Second
)

// keySeed hashes the keys of First, so that the search text in a key is not kept in memory.
var keySeed = maphash.MakeSeed()

type limitKey struct {
	action, actorID      string
	actorType            event.ActorType
	targetType, targetID string
	outcome              event.Outcome
}

type limit struct {
	since   time.Time
	entries int
	allowed int
}

// First reports whether this process has not been given the key within the last period. A caller
// uses it to record several requests as one event. A nil Recorder reports false.
func (r *Recorder) First(key string, period time.Duration) bool {
	if r == nil {
		return false
	}
	hash, now := maphash.String(keySeed, key), r.now()
	r.mu.Lock()
	defer r.mu.Unlock()
	if now.Before(r.seen[hash]) {
		return false
	}
	if len(r.seen) < maxKeys {
		r.seen[hash] = now.Add(period)
	}
	return true
}

// RecordRequest is Record for an entry that a caller can repeat at will. Past the caller's limit,
// entries are only counted, and one event gives their number as "folded" when the minute is over.
func (r *Recorder) RecordRequest(entry Entry) {
	if r == nil {
		return
	}
	key := limitKey{action: entry.Action, actorID: entry.Actor.ID, actorType: entry.Actor.Type, outcome: entry.Outcome}
	allowed := refusalsPerPeriod
	if entry.Action != RequestRefused {
		key.targetType, key.targetID, allowed = entry.TargetType, entry.TargetID, readsPerPeriod
	}
	if r.isWithinLimit(key, allowed) {
		r.Record(entry)
	} else {
		r.folded.Inc()
	}
}

func (r *Recorder) isWithinLimit(key limitKey, allowed int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	l := r.limited[key]
	if l == nil {
		if l = (&limit{since: r.now(), allowed: allowed}); len(r.limited) < maxKeys {
			r.limited[key] = l
		}
	}
	l.entries++
	return l.entries <= l.allowed
}

// sweep forgets expired keys, and records the counts of the periods that are over, or of all.
func (r *Recorder) sweep(all bool) {
	var counts []Entry
	now := r.now()
	r.mu.Lock()
	maps.DeleteFunc(r.seen, func(_ uint64, expires time.Time) bool { return !now.Before(expires) })
	for key, l := range r.limited {
		if !all && now.Sub(l.since) < limitPeriod {
			continue
		}
		if delete(r.limited, key); l.entries > l.allowed {
			counts = append(counts, Entry{
				Action: key.action, Actor: audit.Actor{ID: key.actorID, Type: key.actorType},
				TargetType: key.targetType, TargetID: key.targetID, Outcome: key.outcome, Reason: "further requests, past the limit for one minute",
				Details: map[string]any{"folded": l.entries - l.allowed, "since": l.since.UTC()},
			})
		}
	}
	r.mu.Unlock()
	for _, entry := range counts {
		r.Record(entry)
	}
}
