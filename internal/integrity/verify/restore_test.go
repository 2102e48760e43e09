package verify_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/integrity/signer"
	"github.com/auditpipe/auditpipe/internal/integrity/verify"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

// eachMirror runs a test with a directory and with a topic.
func eachMirror(t *testing.T, test func(*testing.T, signer.Mirror)) {
	t.Run("directory", func(t *testing.T) { test(t, signer.Directory(filepath.Join(t.TempDir(), "new"))) })
	t.Run("topic", func(t *testing.T) {
		cluster := testenv.Kafka(t)
		topic := signer.NewTopic([]kgo.Opt{kgo.SeedBrokers(cluster.Brokers...)}, kafka.Topic{Name: cluster.Prefix + "checkpoints"})
		defer topic.Close()
		test(t, topic)
	})
}

func (tr *trail) conflicts() []signer.Conflict {
	return must(tr.signer.Conflicts(tr.t.Context(), nil))
}

func (tr *trail) signedLeaves() int {
	return databasetest.Value[int](tr.t, tr.pool, `SELECT coalesce(sum(size), 0) FROM ledger_checkpoints`)
}

func TestARollbackIsCaughtByOutsideCheckpointsUntilItIsAccepted(t *testing.T) {
	t.Parallel()
	eachMirror(t, func(t *testing.T, mirror signer.Mirror) {
		tr := newTrail(t, mirror)
		tr.add(plain(shop, january, 250)...)
		restore := tr.backUp()
		lost := plain(shop, january, 10)
		tr.add(append(plain(other, march, 1), lost...)...)
		auditors := tr.options()
		restore()

		if r := tr.verify(); r.ProblemCount != 2 || !strings.Contains(text(r), "month 2026-01: the outside checkpoint of size 260") {
			t.Fatalf("want both lost checkpoints named:\n%s", text(r))
		}
		// Ingest goes on, in another order; a new signer knows better than to sign that.
		tr.restartSigner()
		slices.Reverse(lost)
		tr.add(append(lost, plain(shop, january, 2)[0], plain(shop, february, 1)[0])...)
		if got := tr.signedLeaves(); got != 250+1 {
			t.Fatalf("%d leaves are signed, want the old ones and the untouched month's", got)
		}
		wantProblem(t, tr.verify(), verify.OutsideMismatch, uuid.Nil)

		operator := tr.newSigner()
		conflicts := tr.conflicts()
		if len(conflicts) != 2 {
			t.Fatalf("conflicts: %v", conflicts)
		}
		tr.check(operator.Accept(t.Context(), conflicts))
		tr.add(plain(shop, january, 1)[0], plain(other, march, 1)[0])
		r := tr.verify()
		wantIntact(t, r, 264, 0)
		if len(r.Notices) != 2 || len(tr.conflicts()) != 0 {
			t.Errorf("want a notice for each accepted tree, and no conflict:\n%s", text(r))
		}
		// Accepting cannot undo a checkpoint that someone else holds.
		wantProblem(t, verify.Database(t.Context(), tr.pool, auditors), verify.OutsideMismatch, uuid.Nil)
	})
}

func TestARestoreThatRefillsInTheSameOrderHealsItself(t *testing.T) {
	t.Parallel()
	eachMirror(t, func(t *testing.T, mirror signer.Mirror) {
		tr := newTrail(t, mirror)
		events := plain(shop, january, 9)
		tr.add(events[:3]...)
		restore := tr.backUp()
		tr.add(events[3:7]...)
		restore()
		tr.add(events[3:5]...)
		if got := tr.signedLeaves(); got != 3 {
			t.Fatalf("signed at %d, short of the outside checkpoint", got)
		}
		tr.add(events[5:]...)
		wantIntact(t, tr.verify(), 9, 0)
	})
}

func TestAPlaceThatIsSetLaterGetsEveryCheckpoint(t *testing.T) {
	t.Parallel()
	eachMirror(t, func(t *testing.T, mirror signer.Mirror) {
		tr := newTrail(t)
		tr.add(plain(shop, january, 1)[0], plain(other, march, 1)[0])
		tr.mirrors = []signer.Mirror{mirror}
		tr.restartSigner()
		tr.sign()
		if r := tr.verify(); r.Result != verify.Intact || r.OutsideCheckpoints != 2 {
			t.Error(text(r))
		}
	})
}

func TestACopyThatFailedIsMadeLater(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "mount")
	target := filepath.Join(t.TempDir(), "disk")
	tr := newTrail(t, signer.Directory(dir))
	tr.check(os.Symlink(target, dir))
	databasetest.Insert(t, tr.pool, plain(shop, january, 2)...)
	if err := tr.signer.Round(t.Context()); err == nil || tr.signedLeaves() != 2 {
		t.Fatalf("want an error, and signing to go on; got %v", err)
	}
	tr.check(os.Mkdir(target, 0o700))
	tr.sign()
	if r := tr.verify(); r.Result != verify.Intact || r.OutsideCheckpoints != 1 {
		t.Error(text(r))
	}
}

func TestTheSignerNeverBuildsOnWhatItDidNotSign(t *testing.T) {
	t.Parallel()
	tr := newTrail(t)
	tr.add(plain(shop, january, 3)...)
	databasetest.Insert(t, tr.pool, plain(shop, january, 2)...)
	restore := tr.backUp()
	for name, sql := range map[string]string{
		"another frontier":    `UPDATE ledger_checkpoints SET frontier = sha256('a') || sha256('b')`,
		"another note":        `UPDATE ledger_checkpoints SET signed_note = replace(signed_note, 'time 2', 'time 1')`,
		"no checkpoint":       `DELETE FROM ledger_checkpoints`,
		"a gap in the leaves": `UPDATE ledger_leaves SET first_index = 4 WHERE first_index = 3`,
		"too few leaves":      `UPDATE ledger_trees SET size = 6`,
	} {
		tr.tamper("%s", sql)
		tr.restartSigner()
		before := tr.signedLeaves()
		if tr.sign(); tr.signedLeaves() != before || len(tr.conflicts()) != 1 {
			t.Errorf("%s: signed, or not listed as a conflict", name)
		}
		restore()
	}
	tr.restartSigner()
	tr.sign()
	wantIntact(t, tr.verify(), 5, 0)
}

func TestAWriterThatCommitsLateIsStillSigned(t *testing.T) {
	t.Parallel()
	tr := newTrail(t)
	tr.sign()
	slow := must(tr.pool.Begin(t.Context()))
	defer func() { _ = slow.Rollback(t.Context()) }()
	must(slow.Exec(t.Context(), `WITH tree AS (INSERT INTO ledger_trees VALUES ($1, '2026-01-01', 1))
		INSERT INTO ledger_leaves (store_id, month, first_index, version, leaves) VALUES ($1, '2026-01-01', 0, 1, $2)`, other, make([]byte, 56)))
	tr.add(plain(shop, january, 1)...)
	tr.sign()
	tr.check(slow.Commit(t.Context()))
	if tr.sign(); tr.signedLeaves() != 2 {
		t.Error("the leaf of the transaction that began first was passed over")
	}
}

func TestErasuresWithoutAKeyAreReportedUntilSealed(t *testing.T) {
	inBothFormats(t, func(t *testing.T, format ledger.Format) {
		tr := newTrailIn(t, format)
		ann, bob := full(event.ActorCustomer, "ann", january), full(event.ActorCustomer, "bob", january)
		tr.add(ann, bob)
		databasetest.Erase(t, tr.pool, nil, "ann")
		wantProblem(t, tr.verify(), verify.BadErasure, ann.ID)
		if u := must(tr.signer.Seal(t.Context())); u.Rows != 1 || len(u.Receipts) != 1 {
			t.Errorf("sealed %+v", u)
		}
		wantIntact(t, tr.verify(), 2, 0)

		tr.forge(bob, func(row *ledger.Row, stored *ledger.Entry) { row.Remove(ledger.ActorFields, stored, nil, nil) })
		if _, err := tr.signer.Seal(t.Context()); err == nil {
			t.Error("sealed a row that no receipt accounts for")
		}
		wantProblem(t, tr.verify(), verify.BadErasure, bob.ID)
	})
}

func TestAKeyThatIsTrustedNoMoreIsReplacedByAcceptAndSeal(t *testing.T) {
	inBothFormats(t, func(t *testing.T, format ledger.Format) {
		s := newSampleIn(t, format, signer.Directory(t.TempDir()))
		s.useNewKey()
		s.check(s.signer.Accept(t.Context(), s.conflicts()))
		must(s.signer.Seal(t.Context()))
		wantIntact(t, s.verify(), sampleEvents, 0)
	})
}
