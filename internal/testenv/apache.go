//go:build servers

package testenv

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
)

// KafkaVersion is the Apache Kafka that the tests run.
const KafkaVersion = "4.4.0"

// KafkaOptions describes a cluster. The zero value is one plain broker.
type KafkaOptions struct {
	// Brokers is how many nodes there are. Each is a controller too. Topics
	// have up to three replicas by default, of which a majority must be in sync.
	Brokers int
	// Properties are added to every node's, and win over the defaults. Give
	// certificates inline, as PEM: a container cannot read the test's files.
	Properties map[string]string
	// SecureProtocol (SSL, SASL_SSL or SASL_PLAINTEXT) adds a listener named
	// SECURE. The plain one stays, as User:ANONYMOUS, to set the test up.
	SecureProtocol string
	// SCRAMUsers maps names to passwords, for SCRAM-SHA-256 and SCRAM-SHA-512.
	SCRAMUsers map[string]string
	// JVMFlags replace the flags that make Java start fast. Benchmarks set them.
	JVMFlags []string
}

// ApacheCluster is an Apache Kafka that one test has to itself. A node's
// number is its broker id and its index in Brokers.
type ApacheCluster struct {
	Cluster
	// SecureBrokers are the addresses of the SECURE listeners.
	SecureBrokers []string

	t     testing.TB
	nodes []kafkaNode
}

// kafkaNode is a broker that keeps its data and addresses when it is restarted.
type kafkaNode interface {
	start()
	kill()
	alive() bool
}

// nodePlan is all that is needed to format and run a node.
type nodePlan struct {
	id         int
	clusterID  string
	ports      []int // those that clients use
	properties map[string]string
	jvmFlags   []string
}

// ApacheKafka starts a KRaft cluster: in containers where a Docker engine
// answers, and otherwise on this machine's JVM.
func ApacheKafka(t testing.TB, options KafkaOptions) *ApacheCluster {
	t.Helper()
	options.Brokers = max(options.Brokers, 1)
	if options.JVMFlags == nil {
		options.JVMFlags = quickJVM
	}
	c := &ApacheCluster{t: t}
	bind, peer, newNode := "127.0.0.1", func(int) string { return "127.0.0.1" }, newJVMNode
	if useDocker(t) {
		bind, peer, newNode = "0.0.0.0", containerHost, containerNodes(t)
	}
	for _, plan := range c.plan(options, bind, peer) {
		c.nodes = append(c.nodes, newNode(t, plan))
	}
	for _, node := range c.nodes {
		node.start()
	}
	for id := range c.nodes {
		c.await(id)
	}
	c.addUsers(options.SCRAMUsers)
	return c
}

// plan picks the addresses. Nodes listen on bind, and reach each other at peer(id).
func (c *ApacheCluster) plan(options KafkaOptions, bind string, peer func(int) string) []nodePlan {
	random := make([]byte, 16)
	_, _ = rand.Read(random[1:]) // An id that opened with a dash would be read as a flag.
	var plans []nodePlan
	var voters []string
	for id := range options.Brokers {
		client, internal, controller := FreePort(c.t), FreePort(c.t), FreePort(c.t)
		c.Brokers = append(c.Brokers, fmt.Sprintf("127.0.0.1:%d", client))
		voters = append(voters, fmt.Sprintf("%d@%s:%d", id, peer(id), controller))

		p := defaultProperties(options)
		p["node.id"] = strconv.Itoa(id)
		p["listeners"] = fmt.Sprintf("PLAINTEXT://%[1]s:%d,INTERNAL://%[1]s:%[3]d,CONTROLLER://%[1]s:%[4]d", bind, client, internal, controller)
		p["advertised.listeners"] = fmt.Sprintf("PLAINTEXT://%s,INTERNAL://%s:%d,CONTROLLER://%[2]s:%[4]d", c.Brokers[id], peer(id), internal, controller)
		ports := []int{client}
		if options.SecureProtocol != "" {
			secure := FreePort(c.t)
			ports = append(ports, secure)
			c.SecureBrokers = append(c.SecureBrokers, fmt.Sprintf("127.0.0.1:%d", secure))
			p["listeners"] += fmt.Sprintf(",SECURE://%s:%d", bind, secure)
			p["advertised.listeners"] += ",SECURE://" + c.SecureBrokers[id]
			p["listener.security.protocol.map"] += ",SECURE:" + options.SecureProtocol
		}
		plans = append(plans, nodePlan{id, base64.RawURLEncoding.EncodeToString(random), ports, p, options.JVMFlags})
	}
	for _, plan := range plans {
		plan.properties["controller.quorum.voters"] = strings.Join(voters, ",")
		maps.Copy(plan.properties, options.Properties)
	}
	return plans
}

func defaultProperties(options KafkaOptions) map[string]string {
	copies := min(options.Brokers, 3)
	replicas, inSync := strconv.Itoa(copies), strconv.Itoa(copies/2+1)
	p := map[string]string{
		"process.roles":                  "broker,controller",
		"controller.listener.names":      "CONTROLLER",
		"inter.broker.listener.name":     "INTERNAL",
		"listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT",
		"auto.create.topics.enable":      "false",

		"default.replication.factor":               replicas,
		"offsets.topic.replication.factor":         replicas,
		"transaction.state.log.replication.factor": replicas,
		"min.insync.replicas":                      inSync,
		"transaction.state.log.min.isr":            inSync,

		// The rest only shortens waits and saves memory.
		"offsets.topic.num.partitions":         "3",
		"transaction.state.log.num.partitions": "3",
		"group.initial.rebalance.delay.ms":     "0",
		"group.min.session.timeout.ms":         "100",
		"broker.heartbeat.interval.ms":         "500",
		"broker.session.timeout.ms":            "6000",
		"log.cleaner.dedupe.buffer.size":       "8388608",
	}
	if len(options.SCRAMUsers) > 0 {
		const login = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
		p["listener.name.secure.sasl.enabled.mechanisms"] = "SCRAM-SHA-256,SCRAM-SHA-512"
		p["listener.name.secure.scram-sha-256.sasl.jaas.config"] = login
		p["listener.name.secure.scram-sha-512.sasl.jaas.config"] = login
	}
	return p
}

// propertiesFile returns the node's server.properties, with its data in dataDir.
func (p nodePlan) propertiesFile(dataDir string) string {
	escape := strings.NewReplacer(`\`, `\\`, "\n", `\n`)
	text := "log.dirs=" + escape.Replace(dataDir) + "\n"
	for _, name := range slices.Sorted(maps.Keys(p.properties)) {
		text += name + "=" + escape.Replace(p.properties[name]) + "\n"
	}
	return text
}

// Kill ends a node with SIGKILL.
func (c *ApacheCluster) Kill(node int) { c.nodes[node].kill() }

// Start brings a killed node back, and waits until the cluster has taken it in.
func (c *ApacheCluster) Start(node int) {
	c.t.Helper()
	c.nodes[node].start()
	c.await(node)
}

func (c *ApacheCluster) await(node int) {
	c.t.Helper()
	Eventually(c.t, fmt.Sprintf("Kafka node %d to serve", node), func() bool {
		if !c.nodes[node].alive() {
			c.t.Fatalf("Kafka node %d ended as it started", node)
		}
		client, err := kgo.NewClient(kgo.SeedBrokers(c.Brokers[node]), kgo.RequestRetries(0))
		must(c.t, err)
		defer client.Close()
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
		defer cancel()
		brokers, err := kadm.NewClient(client).ListBrokers(ctx)
		return err == nil && slices.Contains(brokers.NodeIDs(), int32(node))
	})
}

func (c *ApacheCluster) addUsers(users map[string]string) {
	c.t.Helper()
	if len(users) == 0 {
		return
	}
	client, err := kgo.NewClient(kgo.SeedBrokers(c.Brokers...))
	must(c.t, err)
	defer client.Close()
	admin := kadm.NewClient(client)
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	// One request may change a user only once.
	for _, mechanism := range []kadm.ScramMechanism{kadm.ScramSha256, kadm.ScramSha512} {
		var changes []kadm.UpsertSCRAM
		for name, password := range users {
			changes = append(changes, kadm.UpsertSCRAM{User: name, Password: password, Mechanism: mechanism, Iterations: 4096})
		}
		results, err := admin.AlterUserSCRAMs(ctx, nil, changes)
		must(c.t, err)
		must(c.t, results.Error())
	}
	Eventually(c.t, "the brokers to learn the SCRAM users", func() bool {
		known, err := admin.DescribeUserSCRAMs(ctx, slices.Collect(maps.Keys(users))...)
		return err == nil && !slices.ContainsFunc(known.Sorted(), func(u kadm.DescribedUserSCRAM) bool { return len(u.CredInfos) < 2 })
	})
}
