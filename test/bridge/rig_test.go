//go:build servers

// Package bridge_test runs `auditpipe bridge` and `auditpipe run persist`
// against real Redis, NATS, RabbitMQ and PostgreSQL servers, over TLS.
package bridge_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"math/big"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const (
	store    = "7f3e2a10-9c4b-4d6e-8f21-5a0b1c2d3e4f"
	password = "correct-horse-battery"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func writeFile(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// server is a source's process, with a certificate of its own for loopback.
type server struct {
	t         *testing.T
	dir       string
	port      int
	cert, key string
	trust     *tls.Config
	command   func() *exec.Cmd
	answers   func() bool
	process   *testenv.Process
}

func newServer(t *testing.T) *server {
	s := &server{t: t, dir: t.TempDir(), port: testenv.FreePort(t), trust: &tls.Config{RootCAs: x509.NewCertPool()}}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	template.Subject.CommonName = "source"
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	must(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	public := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	s.trust.RootCAs.AppendCertsFromPEM(public)
	s.cert = writeFile(t, s.dir, "cert.pem", string(public))
	s.key = writeFile(t, s.dir, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})))
	return s
}

func (s *server) start() {
	s.t.Helper()
	s.process = testenv.Start(s.t, s.command())
	testenv.Eventually(s.t, "the source to answer", func() bool {
		if s.process.Exited() {
			s.t.Fatal("the source has ended")
		}
		return s.answers()
	})
}

func (s *server) stop() {
	s.process.Signal(syscall.SIGTERM)
	testenv.Eventually(s.t, "the source to stop", s.process.Exited)
}

// settings is the source's section, in YAML's flow style.
func (s *server) settings(name, url, more string) string {
	return fmt.Sprintf("%s: {url: '%s', tls: {ca_file: '%s'}, default_store: %s, max_batch: 20, %s}", name, url, s.cert, store, more)
}

// pipeline is Kafka, the persist role and PostgreSQL.
type pipeline struct {
	t      *testing.T
	broker string
	kafka  *kfake.Cluster // nil on Apache Kafka
	admin  *kadm.Client
	db     *pgx.Conn
}

func startPipeline(t *testing.T) *pipeline {
	kafka, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.SleepOutOfOrder())
	must(t, err)
	t.Cleanup(kafka.Close)
	p := startPipelineOn(t, kafka.ListenAddrs()[0])
	p.kafka = kafka
	return p
}

func startPipelineOn(t *testing.T, broker string) *pipeline {
	p := &pipeline{t: t, broker: broker}
	client, err := kgo.NewClient(kgo.SeedBrokers(broker))
	must(t, err)
	t.Cleanup(client.Close)
	p.admin = kadm.NewClient(client)
	url := testenv.Database(t)
	p.db, err = pgx.Connect(t.Context(), url)
	must(t, err)
	t.Cleanup(func() { _ = p.db.Close(t.Context()) })
	p.start("run", "persist", "--database-url", url).awaitReady(true)
	return p
}

// process is a running auditpipe.
type process struct {
	*testenv.Process
	t       *testing.T
	address string
}

func (p *pipeline) start(args ...string) *process {
	address := fmt.Sprint("127.0.0.1:", testenv.FreePort(p.t))
	args = append(args, "--listen", address, "--brokers", p.broker, "--log-level", "debug")
	return &process{testenv.Start(p.t, exec.Command(testenv.Binary(p.t), args...)), p.t, address}
}

func (p *pipeline) startBridge(section string) *process {
	return p.start("bridge", "--config", writeFile(p.t, p.t.TempDir(), "auditpipe.yaml", "bridge: {"+section+"}"))
}

func (p *process) get(path string) (int, string) {
	response, err := http.Get("http://" + p.address + path)
	if err != nil {
		return 0, ""
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(body)
}

func (p *process) await(what string, done func() bool) {
	p.t.Helper()
	testenv.Eventually(p.t, what, func() bool {
		if p.Exited() {
			p.t.Fatal("auditpipe ended during the wait for " + what)
		}
		return done()
	})
}

func (p *process) awaitReady(ready bool) {
	p.t.Helper()
	p.await(fmt.Sprint("/ready to be ", ready), func() bool {
		status, _ := p.get("/ready")
		return status != 0 && (status == http.StatusOK) == ready
	})
}

func (p *process) awaitText(path, text string) {
	p.t.Helper()
	p.await(path+" to say "+text, func() bool { _, body := p.get(path); return strings.Contains(body, text) })
}

func (p *process) stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	must(p.t, p.Wait())
}

// holdWrite runs publish, and returns once the bridge waits for Kafka's answer
// with a batch in hand. Kafka takes that batch on release.
func (p *pipeline) holdWrite(publish func()) (release func()) {
	var held atomic.Bool
	released := make(chan struct{})
	p.kafka.ControlKey(int16(kmsg.Produce), func(kmsg.Request) (kmsg.Response, error, bool) {
		p.kafka.DropControl()
		held.Store(true)
		p.kafka.SleepControl(func() {
			select {
			case <-released:
			case <-p.t.Context().Done():
			}
		})
		return nil, nil, false
	})
	publish()
	testenv.Eventually(p.t, "the bridge to write", held.Load)
	return func() { close(released) }
}

func (p *pipeline) count(from string) (n int) {
	p.t.Helper()
	must(p.t, p.db.QueryRow(p.t.Context(), "SELECT count(*) FROM "+from).Scan(&n))
	return n
}

func (p *pipeline) awaitCount(from string, want int) {
	p.t.Helper()
	testenv.Eventually(p.t, fmt.Sprintf("%d rows of %s", want, from), func() bool { return p.count(from) >= want })
}

// settle waits until every record is stored, and returns how many Kafka has.
func (p *pipeline) settle() (records int) {
	p.t.Helper()
	testenv.Eventually(p.t, "persist to catch up", func() bool {
		ends, err := p.admin.ListEndOffsets(p.t.Context(), event.Topic)
		must(p.t, err)
		committed, err := p.admin.FetchOffsets(p.t.Context(), "audit-service-consumer")
		must(p.t, err)
		stored := 0
		records = 0
		ends.Each(func(end kadm.ListedOffset) { records += int(end.Offset) })
		committed.Each(func(offset kadm.OffsetResponse) { stored += int(max(offset.At, 0)) })
		return stored == records
	})
	return records
}
