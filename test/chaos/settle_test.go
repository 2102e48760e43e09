//go:build servers

package chaos

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
)

// group is a consumer group of the product.
type group struct {
	name, topic string
	inDatabase  bool // it keeps its offsets in PostgreSQL too
}

// In this order, each group has all its input once those before it have caught up.
var groups = []group{
	{"audit-service-consumer", eventTopic, true},
	{"audit-erasure-consumer", erasureTopic, true},
	{"siem-connector", eventTopic, false},
	{"ops-alerting-consumer", eventTopic, false},
	{"ops-alerting-windows", "audit.alert.match", false},
	{"ops-alerting-receiver-file", "audit.alert", false},
	{"ops-alerting-trail", "audit.alert", false},
}

// settle waits, and does nothing else, until the deployment has dealt with all that
// was sent before the call and every replica is at work again. It goes by what
// the product claims; whether that is true is for check to say.
func (s *deployment) settle() {
	s.t.Helper()
	began := time.Now()
	s.catchUp(groups...)
	s.awaitStatus(http.StatusOK, roles...)
	s.awaitSigned()
	s.awaitRounds(began)
	for _, r := range s.replicas["api"] {
		s.await(r.String()+" to answer a query", func() error {
			_, err := s.get(r, "/api/v1/audit-events?storeId="+s.traffic.workload.Store(0).String(), http.StatusOK)
			return err
		})
	}
}

// finish settles for the checker. A signer copies checkpoints out after it has
// stored them, so it must also have ended the round in which it did.
func (s *deployment) finish() {
	s.t.Helper()
	s.settle()
	// The erasures, alerts and queries so far have added to auditpipe's own trail.
	for _, r := range slices.Concat(s.replicas["erasure"], s.replicas["api"]) {
		s.await(r.String()+" to publish its trail", func() error {
			return unless(s.metric(r, "auditpipe_trail_waiting_events") == 0, "events are waiting")
		})
	}
	s.catchUp(groups...)
	s.awaitSigned()
	s.awaitRounds(time.Now())
}

func (s *deployment) catchUp(groups ...group) {
	s.t.Helper()
	goals := map[string]kadm.Offsets{} // by topic
	for _, g := range groups {
		if goals[g.topic] == nil {
			goals[g.topic] = s.ends(g.topic)
		}
		s.await(g.name+" to catch up", func() error {
			committed, err := s.admin.FetchOffsets(s.t.Context(), s.prefix+g.name)
			if err != nil {
				return err
			}
			for _, end := range goals[g.topic].Sorted() {
				commit, _ := committed.Lookup(end.Topic, end.Partition)
				at := max(commit.At, 0)
				if g.inDatabase {
					err = s.pool.QueryRow(s.t.Context(), `SELECT least($3, coalesce(max(next_offset), 0)) FROM consumer_offsets
						WHERE group_name = $1 AND partition = $2`, s.prefix+g.name, end.Partition, at).Scan(&at)
				}
				if err != nil || at < end.At {
					return errors.Join(fmt.Errorf("partition %d is at %d of %d", end.Partition, at, end.At), err)
				}
			}
			return nil
		})
	}
}

// ends returns the next offset of each of a topic's partitions.
func (s *deployment) ends(topic string) kadm.Offsets {
	s.t.Helper()
	var ends kadm.ListedOffsets
	s.await("the ends of "+topic, func() (err error) {
		if ends, err = s.admin.ListEndOffsets(s.t.Context(), s.prefix+topic); err == nil && len(ends) == 0 {
			err = errors.New("no such topic")
		}
		return errors.Join(err, ends.Error())
	})
	return ends.Offsets()
}

// awaitStatus waits until each replica of the roles has given that answer at /ready.
func (s *deployment) awaitStatus(status int, roles ...string) {
	s.t.Helper()
	for _, role := range roles {
		for _, r := range s.replicas[role] {
			s.await(fmt.Sprintf("%s to answer %d at /ready", r, status), func() error {
				_, err := s.get(r, "/ready", status)
				return err
			})
		}
	}
}

func (s *deployment) awaitSigned() {
	s.t.Helper()
	var stores, months []string
	var sizes []int64
	s.await("the sizes of the trees", func() error {
		return s.pool.QueryRow(s.t.Context(), `SELECT array_agg(store_id::text), array_agg(month::text), array_agg(size)
			FROM ledger_trees`).Scan(&stores, &months, &sizes)
	})
	s.await("every tree to be signed", func() error {
		var unsigned int
		err := s.pool.QueryRow(s.t.Context(), `SELECT count(*) FROM unnest($1::text[], $2::text[], $3::bigint[]) t (store, month, size)
			WHERE NOT EXISTS (SELECT FROM ledger_checkpoints c
				WHERE c.store_id = t.store::uuid AND c.month = t.month::date AND c.size >= t.size)`, stores, months, sizes).Scan(&unsigned)
		return errors.Join(err, unless(unsigned == 0, "%d are not", unsigned))
	})
}

// awaitRounds asks each signer, since one at work would hide another that hangs.
func (s *deployment) awaitRounds(since time.Time) {
	s.t.Helper()
	for _, r := range s.replicas["persist"] {
		s.await(r.String()+" to finish a round of signing", func() error {
			last := s.metric(r, "auditpipe_ledger_last_round_timestamp_seconds")
			return unless(last > float64(since.UnixMicro())/1e6, "its last was at %s", time.Unix(int64(last), 0))
		})
	}
}

// awaitMembers waits until every group has settled on n members.
func (s *deployment) awaitMembers(n int) {
	s.t.Helper()
	for _, g := range groups {
		s.await(fmt.Sprintf("%s to have %d members", g.name, n), func() error {
			described, err := s.admin.DescribeGroups(s.t.Context(), s.prefix+g.name)
			d := described[s.prefix+g.name]
			return errors.Join(err, unless(len(d.Members) == n && (n == 0 || d.State == "Stable"), "it is %s with %d", d.State, len(d.Members)))
		})
	}
}

// unless returns an error that says how things stand, if they are not yet right.
func unless(right bool, format string, args ...any) error {
	if right {
		return nil
	}
	return fmt.Errorf(format, args...)
}
