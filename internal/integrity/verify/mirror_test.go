package verify_test

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditpipe/auditpipe/internal/database"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/integrity/signer"
	"github.com/auditpipe/auditpipe/internal/integrity/verify"
	"github.com/auditpipe/auditpipe/internal/kafka"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

const (
	deleteMarch = `DELETE FROM audit_events WHERE occurred_at >= '2026-03-01Z'; DELETE FROM ledger_trees WHERE month = '2026-03-01';
		DELETE FROM ledger_leaves WHERE month = '2026-03-01'; DELETE FROM ledger_checkpoints WHERE month = '2026-03-01';`
	deleteEverything = `DELETE FROM audit_events; DELETE FROM ledger_trees; DELETE FROM ledger_leaves;
		DELETE FROM ledger_checkpoints; DELETE FROM ledger_months; DELETE FROM ledger_nodes;`
	touchLeaves = `UPDATE ledger_leaves SET written_by = pg_current_xact_id();`
)

// restartWatchedSigner restarts the signer, and returns a reader of its alarm.
func (tr *trail) restartWatchedSigner() (refusedTrees func() int) {
	registry := prometheus.NewRegistry()
	tr.signer = must(signer.New(tr.settings, tr.pool, tr.mirrors, slog.New(slog.DiscardHandler), registry))
	return func() int {
		for _, family := range must(registry.Gather()) {
			if family.GetName() == "auditpipe_ledger_refused_trees" {
				return int(family.GetMetric()[0].GetGauge().GetValue())
			}
		}
		panic("the signer has no gauge of refused trees")
	}
}

// runSigner runs the signer until the caller stops it.
func (tr *trail) runSigner() (stop func()) {
	ctx, cancel := context.WithCancel(tr.t.Context())
	var running sync.WaitGroup
	running.Go(func() { _ = tr.signer.Run(ctx) })
	return func() { cancel(); running.Wait() }
}

// eachSourceOfHeads runs a test for each way in which a signer can know what was
// signed. The test calls start between the signing and the tampering, and ready
// after the tampering.
func eachSourceOfHeads(t *testing.T, test func(tr *trail, start, ready func(), refusedTrees func() int)) {
	run := func(t *testing.T, mirrors ...signer.Mirror) {
		tr := newTrail(t, mirrors...)
		var refusedTrees func() int
		start, ready := func() { refusedTrees = tr.restartWatchedSigner(); tr.sign() }, func() {}
		if len(mirrors) > 0 {
			start, ready = func() {}, func() { refusedTrees = tr.restartWatchedSigner() }
		}
		test(tr, start, ready, func() int { return refusedTrees() })
	}
	t.Run("memory", func(t *testing.T) { run(t) })
	eachMirror(t, func(t *testing.T, mirror signer.Mirror) { run(t, mirror) })
}

func TestTheSignerNeverSignsAMonthAway(t *testing.T) {
	t.Parallel()
	for name, list := range map[string]string{
		"no list":       `DELETE FROM ledger_checkpoints; DELETE FROM ledger_months;` + touchLeaves,
		"an older list": `UPDATE ledger_months SET signed_note = (SELECT signed_note FROM older)`,
	} {
		t.Run(name, func(t *testing.T) {
			eachSourceOfHeads(t, func(tr *trail, start, ready func(), refusedTrees func() int) {
				tr.add(plain(shop, january, 2)...)
				tr.tamper(`CREATE TABLE older AS TABLE ledger_months`)
				tr.add(plain(shop, march, 2)...)
				start()
				tr.tamper("%s", deleteMarch+list)
				ready()
				tr.add(plain(shop, february, 1)...)
				if refusedTrees() != 1 || tr.signedLeaves() != 3 {
					tr.t.Errorf("%d trees are refused and %d leaves signed, want March refused and the rest signed", refusedTrees(), tr.signedLeaves())
				}
				tr.mirrors = nil // the signed list alone must give it away
				wantProblem(tr.t, tr.verify(), verify.BadMonths, uuid.Nil)
				wantProblem(tr.t, tr.verifyFile(tr.export(time.Time{}, time.Time{})), verify.BadMonths, uuid.Nil)
			})
		})
	}
}

func TestAStoreThatIsGoneRaisesTheAlarmUntilItIsBack(t *testing.T) {
	t.Parallel()
	eachSourceOfHeads(t, func(tr *trail, start, ready func(), refusedTrees func() int) {
		tr.add(plain(shop, january, 1)[0], plain(shop, march, 1)[0])
		restore := tr.backUp()
		start()
		tr.tamper(deleteEverything)
		ready()
		defer tr.runSigner()()
		testenv.Eventually(tr.t, "both trees are refused", func() bool { return refusedTrees() == 2 })
		restore()
		testenv.Eventually(tr.t, "the alarm ends", func() bool { return refusedTrees() == 0 })
	})
}

func TestASignerWithNoMemoryDoesNotReplaceAListThatWasRemoved(t *testing.T) {
	t.Parallel()
	tr := newTrail(t)
	tr.add(plain(shop, january, 1)[0], plain(shop, march, 1)[0])
	tr.tamper(deleteMarch)
	refusedTrees := tr.restartWatchedSigner()
	if tr.sign(); refusedTrees() != 1 {
		t.Error("a listed month is gone, and no alarm is raised")
	}
	tr.tamper(`DELETE FROM ledger_months`)
	refusedTrees = tr.restartWatchedSigner()
	tr.add(plain(shop, february, 1)...)
	if lists := databasetest.Value[int](t, tr.pool, `SELECT count(*) FROM ledger_months`); lists != 0 || refusedTrees() != 2 {
		t.Errorf("%d lists are signed and %d refused, want the list and February refused", lists, refusedTrees())
	}
}

func TestLostMonthsThatComeBackOneByOneAreSignedAgain(t *testing.T) {
	t.Parallel()
	tr := newTrail(t)
	events := slices.Concat(plain(shop, january, 1), plain(shop, march, 1))
	tr.add(events...)
	tr.tamper(deleteEverything)
	tr.add(events[0])
	tr.add(events[1])
	wantIntact(t, tr.verify(), 2, 0)
}

// A checkpoint names only the month, so a tree dated the 2nd could pass for the tree of the 1st.
func TestATreeDatedInsideAMonthIsNeverSigned(t *testing.T) {
	t.Parallel()
	tr := newTrail(t)
	tr.add(plain(shop, january, 2)...)
	tr.tamper(`INSERT INTO ledger_trees VALUES ('%s', '2026-01-02', 1);
		INSERT INTO ledger_leaves (store_id, month, first_index, version, leaves)
		SELECT store_id, '2026-01-02', 0, version, substring(leaves FOR 56) FROM ledger_leaves`, shop)
	tr.sign()
	if err := tr.newSigner().Accept(t.Context(), tr.conflicts()); err == nil || tr.signedLeaves() != 2 {
		t.Errorf("%d leaves are signed, and accepting ended with %v", tr.signedLeaves(), err)
	}
}

func TestASignerGoesOnFromAnotherReplicaOnlyIfThatExtendsItsMemory(t *testing.T) {
	t.Parallel()
	for _, sizes := range [][2]int{{2, 3}, {3, 4}, {5, 7}, {3, 1100}} {
		for _, forked := range []bool{false, true} {
			tr := newTrail(t)
			first := tr.signer
			tr.add(plain(shop, january, 1)...)
			restore := tr.backUp()
			tr.add(plain(shop, january, sizes[0]-1)...)
			if forked {
				restore()
			}
			tr.restartSigner()
			for tr.signedLeaves() < sizes[1] {
				tr.add(plain(shop, january, min(500, sizes[1]-tr.signedLeaves()))...)
			}
			tr.signer = first
			tr.add(plain(shop, january, 1)...)
			if refused := tr.signedLeaves() == sizes[1]; refused != forked {
				t.Errorf("sizes %v, forked %t: %d leaves are signed", sizes, forked, tr.signedLeaves())
			}
		}
	}
}

func TestANoteWithAFalseSignatureIsNeverCopiedOut(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	tr := newTrail(t, signer.Directory(dir))
	tr.add(plain(shop, january, 1)...)
	tr.check(os.RemoveAll(filepath.Join(dir, shop.String())))
	tr.tamper(`UPDATE ledger_checkpoints SET signed_note = replace(signed_note, 'time 2', 'time 1');` + touchLeaves)
	if tr.sign(); len(tr.options().MirroredNotes) != 0 {
		t.Errorf("copied %q", tr.options().MirroredNotes)
	}
}

func TestAcceptRefusesLeavesThatTheDatabasesOwnCheckpointContradicts(t *testing.T) {
	t.Parallel()
	tr := newTrail(t, signer.Directory(t.TempDir()))
	tr.add(plain(shop, january, 2)...)
	restore := tr.backUp()
	tr.add(plain(shop, january, 1)...)
	for _, edit := range []string{
		`UPDATE ledger_leaves SET leaves = set_byte(leaves, 40, get_byte(leaves, 40) # 1)`,
		`UPDATE ledger_leaves SET leaves = substring(leaves FOR 56); UPDATE ledger_trees SET size = 1`,
	} {
		restore()
		tr.tamper("%s", edit)
		if err := tr.newSigner().Accept(t.Context(), tr.conflicts()); err == nil || !strings.Contains(err.Error(), "cannot be accepted") {
			t.Errorf("%s: accepting ended with %v", edit, err)
		}
	}
}

func TestAcceptTakesNoTimeFromAnUntrustedCheckpoint(t *testing.T) {
	t.Parallel()
	tr := newTrail(t)
	tr.add(plain(shop, january, 1)...)
	tr.tamper(`UPDATE ledger_checkpoints SET signed_note = replace(signed_note, '/2026-01', '/2026-01/99999999999')`)
	tr.check(tr.newSigner().Accept(t.Context(), tr.conflicts()))
	c := must(ledger.PeekCheckpoint(databasetest.Value[string](t, tr.pool, `SELECT signed_note FROM ledger_checkpoints`)))
	if c.Restart == 0 || c.Restart > time.Now().Unix() {
		t.Errorf("accepted at %s", time.Unix(c.Restart, 0))
	}
}

func TestAChangeOfKeyDoesNotHideARollback(t *testing.T) {
	t.Parallel()
	const inMarch = ` WHERE month = '2026-03-01'`
	for name, disguise := range map[string]string{
		"none":                 `SELECT`,
		"a made-up acceptance": `UPDATE ledger_checkpoints SET signed_note = replace(signed_note, '/2026-03', '/2026-03/1700000000')` + inMarch,
		"other leaves":         `UPDATE ledger_trees SET size = 2` + inMarch + `; UPDATE ledger_leaves SET leaves = leaves || leaves` + inMarch,
	} {
		tr := newTrail(t, signer.Directory(t.TempDir()))
		tr.add(plain(shop, january, 1)[0], plain(shop, march, 1)[0])
		restore := tr.backUp()
		tr.add(plain(shop, march, 1)...)
		restore()
		tr.tamper("%s", disguise)
		tr.useNewKey()
		var rolledBack []time.Time
		for _, c := range tr.conflicts() {
			if strings.Contains(c.Reason.Error(), "does not extend") {
				rolledBack = append(rolledBack, c.Month)
			}
		}
		if !slices.Equal(rolledBack, []time.Time{march}) {
			t.Errorf("disguise %s: conflicts: %v", name, tr.conflicts())
		}
	}
}

func TestTheWritersRoleCanAcceptARestore(t *testing.T) {
	t.Parallel()
	tr := newTrail(t, signer.Directory(t.TempDir()))
	tr.add(plain(shop, january, 260)...) // enough to have stored nodes
	restore := tr.backUp()
	tr.add(plain(shop, january, 1)[0], plain(shop, march, 1)[0])
	restore()

	prefix := "accept_" + uuid.NewString()[:8]
	tr.check(database.GrantRoles(t.Context(), tr.pool, prefix))
	term := &terminal{t: t, dir: t.TempDir(), env: []string{
		"AUDITPIPE_DATABASE_URL=" + tr.pool.Config().ConnString(), "AUDITPIPE_DATABASE_USERNAME=" + prefix + "_writer", "AUDITPIPE_DATABASE_PASSWORD=" + prefix,
		"AUDITPIPE_LEDGER_KEY=" + tr.settings.Key.Reveal(), "AUDITPIPE_LEDGER_DIRECTORY=" + string(tr.mirrors[0].(signer.Directory)),
	}}
	tr.tamper(`ALTER ROLE %s_writer LOGIN PASSWORD '%[1]s'`, prefix)

	tr.tamper(`UPDATE ledger_nodes SET index = 7`)
	term.run(1, "only the schema's owner", "ledger", "accept", "--yes")
	restore()
	term.run(0, "Accepted: 2", "ledger", "accept", "--yes")
	wantIntact(t, tr.verify(), 260, 0)
}

func TestAFileThatWasRemovedIsCopiedAgain(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	tr := newTrail(t, signer.Directory(dir))
	tr.add(plain(shop, january, 1)...)
	tr.check(os.RemoveAll(dir))
	defer tr.runSigner()()
	testenv.Eventually(t, "the file is back", func() bool {
		_, err := os.Stat(filepath.Join(dir, shop.String(), "2026-01.checkpoint"))
		return err == nil
	})
}

// newTopicTrail makes the checkpoint topic with the given settings before the signer can.
func newTopicTrail(t *testing.T, configs map[string]string) (tr *trail, client *kgo.Client, name string) {
	cluster := testenv.Kafka(t)
	options, name := []kgo.Opt{kgo.SeedBrokers(cluster.Brokers...)}, cluster.Prefix+"checkpoints"
	client = must(kafka.NewProducer(options))
	t.Cleanup(client.Close)
	topic := signer.NewTopic(options, kafka.Topic{Name: name})
	t.Cleanup(topic.Close)
	tr = newTrail(t, topic)
	tr.check(kafka.EnsureTopics(t.Context(), client, kafka.Topic{Name: name, Partitions: 1, Configs: configs}))
	return tr, client, name
}

func TestATopicThatLetsCheckpointsExpireIsReported(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		configs map[string]string
		keeps   bool
	}{
		{nil, false},
		{map[string]string{"cleanup.policy": "compact,delete"}, false},
		{map[string]string{"retention.ms": "-1", "retention.bytes": "1000000"}, false},
		{map[string]string{"retention.ms": "-1"}, true},
		{map[string]string{"cleanup.policy": "compact"}, true},
	} {
		tr, _, _ := newTopicTrail(t, c.configs)
		databasetest.Insert(t, tr.pool, plain(shop, january, 1)...)
		first, second := tr.signer.Round(t.Context()), tr.signer.Round(t.Context())
		_, reading := tr.mirrors[0].Read(t.Context(), func(ledger.Tree) bool { return true })
		for _, err := range []error{first, second, reading} {
			if (err == nil) != c.keeps || err != nil && !strings.Contains(err.Error(), "cleanup.policy") {
				t.Errorf("%v: %v", c.configs, err)
			}
		}
		if tr.signedLeaves() != 1 {
			t.Errorf("%v stopped the signing", c.configs)
		}
	}
}

func TestARecordThatLeftTheTopicIsCopiedAgain(t *testing.T) {
	t.Parallel()
	tr, client, name := newTopicTrail(t, map[string]string{"retention.ms": "-1"})
	tr.add(plain(shop, january, 1)...)
	older := tr.options().MirroredNotes[0]
	tr.add(plain(shop, january, 1)...)
	tr.add(plain(other, january, 1)...) // this round reads the shop's record back
	defer tr.runSigner()()
	admin := kadm.NewClient(client)
	ends := func() kadm.Offsets { return must(admin.ListEndOffsets(t.Context(), name)).Offsets() }

	// Compaction keeps only the last record of a key, whatever that holds.
	for _, value := range [][]byte{nil, []byte("junk"), []byte(older)} {
		record := &kgo.Record{Topic: name, Key: []byte(shop.String() + "/2026-01"), Value: value}
		tr.check(client.ProduceSync(t.Context(), record).FirstErr())
		testenv.Eventually(t, "a copy after the record that would replace it", func() bool { return ends()[name][0].At == record.Offset+2 })
	}
	expired := ends()
	tr.check(must(admin.DeleteRecords(t.Context(), expired)).Error())
	testenv.Eventually(t, "both trees are copied again", func() bool { return ends()[name][0].At == expired[name][0].At+2 })
}
