package checkpoint

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/auditpipe/auditpipe/internal/backoff"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/store"
)

const (
	defaultInterval = time.Second
	// The notary rests restFactor times as long as it worked, so that it leaves
	// the processor to ingest, but never longer than maxRest.
	restFactor = 9
	maxRest    = 10 * time.Second
	batchTrees = 500
	// Every sweepEvery, each tree is compared with its checkpoint and its copies,
	// sweepTrees of them in a round.
	sweepEvery   = time.Hour
	sweepTrees   = 2000
	retryRefused = time.Minute
	drainTimeout = 10 * time.Second
	// lookTimeout gives up a connection whose packets vanish. Signing has the
	// bound of every transaction.
	lookTimeout = 30 * time.Second
	// maxRemembered bounds the heads that are kept in memory.
	maxRemembered     = 200_000
	maxLoggedRefusals = 10
)

// Notary signs trees as they grow. Any number may work on one database.
type Notary struct {
	pool     *pgxpool.Pool
	signer   *ledger.Signer
	keys     *ledger.Keys
	outside  []Outside
	interval time.Duration
	logger   *slog.Logger
	failure  atomic.Pointer[error]

	horizon    *store.Horizon
	pending    map[ledger.Tree]bool
	remembered map[ledger.Tree]ledger.Head
	refused    map[ledger.Tree]error
	sweptAt    time.Time
	sweptTo    *ledger.Tree // nil between sweeps
	retriedAt  time.Time
	// The places are made before there is anything to copy, so that a wrong
	// setting shows at once, and verify can take a missing one for a fault.
	placesExist bool

	signedTotal  prometheus.Counter
	failedTotal  prometheus.Counter
	refusedTrees prometheus.Gauge
	lastRound    prometheus.Gauge
}

// ErrNoKey is NewNotary's error when no private key is set.
var ErrNoKey = errors.New("no signing key: make one with `auditpipe keygen` and set ledger.key_file")

// NewNotary loads the key. The pool needs two connections.
func NewNotary(settings Settings, pool *pgxpool.Pool, outside []Outside, logger *slog.Logger, registerer prometheus.Registerer) (*Notary, error) {
	signer, err := settings.Signer()
	if signer == nil {
		return nil, cmp.Or(err, ErrNoKey)
	}
	keys, err := ledger.NewKeys(append([]string{signer.PublicKey()}, settings.PublicKeys...)...)
	if err != nil {
		return nil, err
	}
	metrics := promauto.With(registerer)
	return &Notary{
		pool: pool, signer: signer, keys: keys, outside: outside, logger: logger,
		interval:   cmp.Or(settings.Interval, defaultInterval),
		pending:    map[ledger.Tree]bool{},
		remembered: map[ledger.Tree]ledger.Head{},
		refused:    map[ledger.Tree]error{},
		signedTotal: metrics.NewCounter(prometheus.CounterOpts{
			Name: "auditpipe_ledger_checkpoints_total", Help: "Checkpoints that this process has signed.",
		}),
		failedTotal: metrics.NewCounter(prometheus.CounterOpts{
			Name: "auditpipe_ledger_failed_rounds_total", Help: "Rounds of signing that PostgreSQL or an outside copy made fail.",
		}),
		refusedTrees: metrics.NewGauge(prometheus.GaugeOpts{
			Name: "auditpipe_ledger_refused_trees", Help: "Trees that are not signed because they do not extend what was signed before.",
		}),
		lastRound: metrics.NewGauge(prometheus.GaugeOpts{
			Name: "auditpipe_ledger_last_round_timestamp_seconds", Help: "When the last successful round of signing ended.",
		}),
	}, nil
}

// Run signs until the context ends, waiting out every outage, and then once more.
func (n *Notary) Run(ctx context.Context) error {
	n.logger.Info("signing checkpoints", "public_key", n.signer.PublicKey())
	for failures := 0; ctx.Err() == nil; {
		start := time.Now()
		err := n.Round(ctx)
		pause := min(max(restFactor*time.Since(start), n.interval), maxRest)
		switch {
		case ctx.Err() != nil:
		case err == nil:
			failures = 0
			n.failure.Store(nil)
		default:
			failures++
			pause = min(backoff.Delay(failures, err), maxRest)
			n.failure.Store(&err)
			n.failedTotal.Inc()
			n.logger.Warn("cannot sign or copy checkpoints; will try again", "error", err)
		}
		_ = backoff.Sleep(ctx, pause)
	}
	if n.failure.Load() == nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
		defer cancel()
		if err := n.Round(ctx); err != nil {
			n.logger.Warn("the newest events will be signed at the next start", "error", err)
		}
	}
	return nil
}

// Ready returns the error of the last round. A refused tree is no such error:
// the other trees are signed, and a restart would only forget the evidence.
func (n *Notary) Ready(context.Context) error {
	failure := n.failure.Load()
	if failure == nil {
		return nil
	}
	// Anyone may ask, and a checkpoint's path names its store. The log has it.
	if _, inDirectory := errors.AsType[directoryError](*failure); inDirectory {
		return errors.New("signer: ledger.directory cannot be read or written: the log has the file and the cause")
	}
	return fmt.Errorf("signer: %w", *failure)
}

// Round signs and copies all that was stored before the call, but for the trees
// that it refuses. It must not run beside Run.
func (n *Notary) Round(ctx context.Context) error {
	err := n.findWork(ctx)
	if err == nil {
		err = n.work(ctx)
	}
	n.refusedTrees.Set(float64(len(n.refused)))
	if err != nil {
		return err
	}
	n.lastRound.SetToCurrentTime()
	return nil
}

func (n *Notary) findWork(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, lookTimeout)
	defer cancel()
	if n.sweptTo == nil && time.Since(n.sweptAt) > sweepEvery {
		n.horizon, n.sweptAt = nil, time.Now()
		if len(n.outside) > 0 {
			n.sweptTo = &ledger.Tree{}
		}
	}
	// After an error there is no horizon, since the database may be another by now.
	trees, horizon, err := store.GrownTrees(ctx, n.pool, n.horizon)
	if n.horizon = horizon; err != nil {
		return err
	}
	n.add(trees)
	if time.Since(n.retriedAt) > retryRefused {
		n.add(slices.Collect(maps.Keys(n.refused)))
		n.retriedAt = time.Now()
	}
	if n.sweptTo != nil {
		page, err := store.TreesAfter(ctx, n.pool, *n.sweptTo, sweepTrees)
		if err != nil {
			return err
		}
		n.add(page)
		if n.sweptTo = nil; len(page) == sweepTrees {
			n.sweptTo = &page[len(page)-1]
		}
	}
	return nil
}

func (n *Notary) add(trees []ledger.Tree) {
	for _, tree := range trees {
		n.pending[tree] = true
	}
}

func (n *Notary) work(ctx context.Context) error {
	var copyErr error
	if !n.placesExist {
		for _, place := range n.outside {
			copyErr = cmp.Or(copyErr, place.put(ctx, nil))
		}
		n.placesExist = copyErr == nil
	}
	refusals := 0
	queue := slices.SortedFunc(maps.Keys(n.pending), ledger.Tree.Compare)
	for len(queue) > 0 {
		trees := queue[:min(len(queue), batchTrees)]
		b, err := n.sign(ctx, trees, false)
		if err != nil {
			return err
		}
		// A place that takes no more must not stop the signing.
		copyErr = cmp.Or(copyErr, b.copyOut(ctx))
		queue = queue[len(trees):]
		for _, job := range b.jobs {
			switch {
			case job.refusal != nil:
				if n.refused[job.Tree] == nil && refusals < maxLoggedRefusals {
					refusals++
					n.logger.Error("refusing to sign a tree: run `auditpipe verify`, and see the threat model before `auditpipe ledger accept`",
						"store", job.Store, "month", job.Month.Format(ledger.MonthLayout), "reason", job.refusal)
				}
				n.refused[job.Tree] = job.refusal
				delete(n.pending, job.Tree)
			case job.target < job.Size:
				queue = append(queue, job.Tree)
			default:
				delete(n.refused, job.Tree)
				if copyErr == nil {
					delete(n.pending, job.Tree)
				}
			}
		}
	}
	return copyErr
}

func (n *Notary) remember(tree ledger.Tree, head ledger.Head) {
	if _, known := n.remembered[tree]; !known && len(n.remembered) >= maxRemembered {
		for other := range n.remembered {
			delete(n.remembered, other)
			break
		}
	}
	n.remembered[tree] = head
}
