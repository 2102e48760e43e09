//go:build servers

package bench

import (
	"context"
	"fmt"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/auditpipe/auditpipe/consumer"
	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/platform/backoff"
	"github.com/auditpipe/auditpipe/internal/privacy"
)

// measureRemoval finds a person and erases them everywhere, while 2,000 events a second are stored
// and indexed.
func (s *searched) measureRemoval(b *testing.B) {
	ctx, stop := context.WithCancel(b.Context())
	defer stop()
	var ingest errgroup.Group
	ingest.Go(func() error {
		const size, every = 200, 100 * time.Millisecond
		for n, start := 0, time.Now(); backoff.Sleep(ctx, time.Until(start.Add(time.Duration(n)*every))) == nil && ctx.Err() == nil; n++ {
			var batch consumer.Batch
			for i := range size {
				batch.Messages = append(batch.Messages, consumer.Message{Event: s.workload.Decoded(s.events + n*size + i)})
			}
			if _, err := database.Append(b.Context(), s.pool, &batch, false); err != nil {
				return err
			}
			last := batch.Messages[size-1].Event
			if _, err := database.IndexNext(b.Context(), s.pool, ledger.Tree{Store: last.StoreID, Month: ledger.Month(last.OccurredAt)}); err != nil {
				return err
			}
		}
		return nil
	})
	private, _, err := ledger.GenerateKey("bench")
	must(b, err)
	signer, err := ledger.NewSigner(private)
	must(b, err)
	subject, err := privacy.NewSubject(searchedPerson)
	must(b, err)
	find := func() int {
		summary, err := database.FindSubject(b.Context(), s.pool, subject, database.SubjectVisitor{Record: func(database.RecordFinding) error { return nil }})
		must(b, err)
		return summary.Events
	}
	started := time.Now()
	before, found := find(), time.Now()
	_, err = database.Remove(b.Context(), s.pool, database.Removal{
		Request: &privacy.Request{ID: "bench", RequestedAt: started, Everywhere: subject}, Signer: signer,
	})
	must(b, err)
	removed := time.Now()
	stop()
	must(b, ingest.Wait())
	if after := find(); before != personEvents || after != 0 {
		b.Errorf("%d events mentioned the person, and %d still do", before, after)
	}
	fmt.Printf("beside ingest, found %d events of a person in %.2f s, and removed the person in %.2f s\n",
		before, found.Sub(started).Seconds(), removed.Sub(found).Seconds())
}
