package service

import (
	"crypto/sha256"
	"fmt"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/auditpipe/auditpipe/event"
)

// newDecoder compiles the masking rules. Each process masks by its own settings, so it
// publishes a digest of its rules for the operator to compare.
func (e *environment) newDecoder() (*event.Decoder, error) {
	decoder, err := event.NewDecoder(e.config.Masking)
	if err != nil {
		return nil, err
	}
	digest := "none"
	if decoder != nil {
		sum := sha256.Sum256(fmt.Appendf(nil, "%q", e.config.Masking))
		digest = fmt.Sprintf("%x", sum[:4])
		e.logger.Info("masking rules are in force", "digest", digest)
	}
	promauto.With(e.metrics).NewGaugeVec(prometheus.GaugeOpts{
		Name: "auditpipe_masking_rules_info", Help: "A digest of the masking rules, which should be the same in every process.",
	}, []string{"digest"}).WithLabelValues(digest).Set(1)
	return decoder, nil
}
