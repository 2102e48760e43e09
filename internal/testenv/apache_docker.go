//go:build servers

package testenv

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/moby/moby/api/types/container"
	dockernet "github.com/moby/moby/api/types/network"
	"github.com/testcontainers/testcontainers-go"
	"github.com/testcontainers/testcontainers-go/network"
)

// runtimeVariable is "jvm" or "docker", to choose how Apache Kafka runs.
const runtimeVariable = "AUDITPIPE_TEST_KAFKA"

func useDocker(t testing.TB) bool {
	t.Helper()
	switch choice := os.Getenv(runtimeVariable); choice {
	case "docker", "jvm":
		return choice == "docker"
	case "":
		return dockerAnswers()
	default:
		t.Fatalf("%s must be jvm or docker, not %q", runtimeVariable, choice)
		return false
	}
}

func dockerAnswers() bool {
	home, _ := os.UserHomeDir()
	sockets := []string{"/var/run/docker.sock", filepath.Join(home, ".docker/run/docker.sock"), filepath.Join(os.Getenv("XDG_RUNTIME_DIR"), "docker.sock")}
	if os.Getenv("DOCKER_HOST") == "" && !slices.ContainsFunc(sockets, func(path string) bool { _, err := os.Stat(path); return err == nil }) {
		return false
	}
	defer func() { _ = recover() }() // testcontainers panics when it finds no engine.
	provider, err := testcontainers.NewDockerProvider()
	if err != nil {
		return false
	}
	defer provider.Close()
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	return provider.Health(ctx) == nil
}

func containerHost(id int) string { return fmt.Sprintf("kafka-%d", id) }

// containerNode is a broker in the official image, run from our own properties.
type containerNode struct {
	t         testing.TB
	container testcontainers.Container
}

// containerNodes returns a maker of nodes that share a network.
func containerNodes(t testing.TB) func(testing.TB, nodePlan) kafkaNode {
	t.Helper()
	bridge, err := network.New(context.Background())
	must(t, err)
	testcontainers.CleanupNetwork(t, bridge)
	return func(t testing.TB, plan nodePlan) kafkaNode {
		const properties = "/tmp/server.properties"
		// Fixed ports, since a broker has to advertise them and keep them over a restart.
		var exposed []string
		bindings := dockernet.PortMap{}
		for _, port := range plan.ports {
			exposed = append(exposed, fmt.Sprintf("%d/tcp", port))
			bindings[dockernet.MustParsePort(exposed[len(exposed)-1])] = []dockernet.PortBinding{{HostIP: netip.MustParseAddr("127.0.0.1"), HostPort: strconv.Itoa(port)}}
		}
		created, err := testcontainers.GenericContainer(context.Background(), testcontainers.GenericContainerRequest{
			ContainerRequest: testcontainers.ContainerRequest{
				Image:      "apache/kafka:" + KafkaVersion,
				Entrypoint: []string{"/bin/sh", "-ec"},
				Cmd: []string{"/opt/kafka/bin/kafka-storage.sh format --ignore-formatted --cluster-id " + plan.clusterID + " --config " + properties +
					"; exec /opt/kafka/bin/kafka-server-start.sh " + properties},
				Env:                map[string]string{"KAFKA_JVM_PERFORMANCE_OPTS": "-server " + strings.Join(plan.jvmFlags, " "), "KAFKA_HEAP_OPTS": "-Xms64m"},
				Files:              []testcontainers.ContainerFile{{Reader: strings.NewReader(plan.propertiesFile("/tmp/data")), ContainerFilePath: properties, FileMode: 0o644}},
				Networks:           []string{bridge.Name},
				NetworkAliases:     map[string][]string{bridge.Name: {containerHost(plan.id)}},
				ExposedPorts:       exposed,
				HostConfigModifier: func(host *container.HostConfig) { host.PortBindings = bindings },
			},
		})
		testcontainers.CleanupContainer(t, created)
		must(t, err)
		node := &containerNode{t: t, container: created}
		t.Cleanup(node.showLog)
		return node
	}
}

func (n *containerNode) start() { must(n.t, n.container.Start(context.Background())) }

func (n *containerNode) kill() {
	var atOnce time.Duration
	must(n.t, n.container.Stop(context.Background(), &atOnce))
}

func (n *containerNode) alive() bool {
	state, err := n.container.State(context.Background())
	return err == nil && state.Running
}

func (n *containerNode) showLog() {
	if !n.t.Failed() {
		return
	}
	if log, err := n.container.Logs(context.Background()); err == nil {
		defer log.Close()
		text, _ := io.ReadAll(log)
		n.t.Logf("Kafka's log closes with:\n%s", text[max(0, len(text)-shownOutput):])
	}
}
