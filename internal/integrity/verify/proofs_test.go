package verify_test

import (
	"errors"
	"testing"

	"github.com/google/uuid"
	formats "github.com/transparency-dev/formats/proof"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/integrity/proof"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

func TestProofsHoldForAnotherImplementation(t *testing.T) {
	t.Parallel()
	tr, ctx := newTrail(t), t.Context()
	tree, keys := ledger.Tree{Store: shop, Month: january}, tr.options().Keys
	events := plain(shop, january, 700)
	var heads []ledger.Checkpoint
	stored := 0
	for _, size := range []int{1, 2, 255, 256, 257, 512, 699} {
		tr.add(events[stored:size]...)
		stored = size
		heads = append(heads, must(keys.OpenCheckpoint(tree, must(proof.Checkpoint(ctx, tr.pool, shop, january)).Note)))
	}
	for i, old := range heads {
		for _, head := range heads[i:] {
			var path tlog.TreeProof
			for _, hash := range must(proof.Consistency(ctx, tr.pool, shop, january, old.Size, head.Size)).Hashes {
				path = append(path, tlog.Hash(hash))
			}
			if err := tlog.CheckTree(path, head.Size, head.Root, old.Size, old.Root); err != nil {
				t.Errorf("from %d to %d: %v", old.Size, head.Size, err)
			}
		}
		e := events[old.Size-1]
		var p formats.TLogProof
		inclusion := must(proof.Inclusion(ctx, tr.pool, shop, e.ID))
		tr.check(p.Unmarshal([]byte(inclusion.TLogProof)))
		var path tlog.RecordProof
		for _, hash := range p.Hashes {
			path = append(path, hash)
		}
		head, entry := must(keys.OpenCheckpoint(tree, string(p.Checkpoint))), (&ledger.Row{Event: *e, Salt: inclusion.Salt}).Entry()
		if err := tlog.CheckRecord(path, head.Size, head.Root, int64(p.Index), tlog.RecordHash(entry.Leaf(shop))); err != nil {
			t.Errorf("leaf %d: %v", p.Index, err)
		}
	}

	databasetest.Insert(t, tr.pool, events[699], plain(shop, march, 1)[0])
	if s := must(proof.Status(ctx, tr.pool, shop)); len(s.Trees) != 2 || s.Trees[0].Size != 700 || s.Trees[0].SignedSize != 699 {
		t.Errorf("status: %+v", s)
	}
	failure := func(_ any, err error) error { return err }
	for name, c := range map[string][2]error{
		"an unsigned event":     {failure(proof.Inclusion(ctx, tr.pool, shop, events[699].ID)), proof.ErrNotSigned},
		"an unsigned month":     {failure(proof.Checkpoint(ctx, tr.pool, shop, march)), proof.ErrNotSigned},
		"another store's event": {failure(proof.Inclusion(ctx, tr.pool, other, events[0].ID)), proof.ErrNotFound},
		"no such event":         {failure(proof.Inclusion(ctx, tr.pool, shop, uuid.New())), proof.ErrNotFound},
		"an empty month":        {failure(proof.Checkpoint(ctx, tr.pool, shop, february)), proof.ErrNotFound},
		"an unsigned size":      {failure(proof.Consistency(ctx, tr.pool, shop, january, 1, 700)), proof.ErrSize},
		"sizes in reverse":      {failure(proof.Consistency(ctx, tr.pool, shop, january, 5, 4)), proof.ErrSize},
	} {
		if !errors.Is(c[0], c[1]) {
			t.Errorf("%s: %v", name, c[0])
		}
	}
}
