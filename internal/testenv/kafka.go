package testenv

import (
	"crypto/rand"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
)

// BrokersVariable names the brokers that Kafka returns in place of kfake.
const BrokersVariable = "AUDITPIPE_TEST_BROKERS"

// Cluster is a Kafka that may be shared with other tests.
type Cluster struct {
	Brokers []string
	// Prefix is the test's own. Put it before every topic, group and transactional id.
	Prefix string
}

// Kafka returns a new kfake broker, or the Apache Kafka in
// AUDITPIPE_TEST_BROKERS. Neither makes a topic unless asked to.
func Kafka(t testing.TB) Cluster {
	t.Helper()
	prefix := "t" + strings.ToLower(rand.Text()[:10]) + "."
	if brokers := os.Getenv(BrokersVariable); brokers != "" {
		return Cluster{Brokers: strings.Split(brokers, ","), Prefix: prefix}
	}
	fake, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.DefaultNumPartitions(1), kfake.GroupMinSessionTimeout(100*time.Millisecond))
	must(t, err)
	t.Cleanup(fake.Close)
	return Cluster{Brokers: fake.ListenAddrs(), Prefix: prefix}
}
