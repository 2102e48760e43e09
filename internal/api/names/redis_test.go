//go:build servers

package names

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/auditpipe/auditpipe/internal/platform/tlsconfig"
	"github.com/auditpipe/auditpipe/internal/secret"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

type redisServer struct {
	*testenv.Process
	settings Redis
	client   *redis.Client
}

func startRedis(t *testing.T, arguments ...string) redisServer {
	port := testenv.FreePort(t)
	arguments = append([]string{"--bind", "127.0.0.1", "--port", fmt.Sprint(port), "--requirepass", "pw", "--save", "", "--dir", t.TempDir()}, arguments...)
	server := redisServer{
		Process:  testenv.Start(t, exec.CommandContext(t.Context(), testenv.Program(t, "redis-server"), arguments...)),
		settings: Redis{URL: secret.Secret(fmt.Sprintf("redis://:pw@127.0.0.1:%d", port))},
		client:   redis.NewClient(&redis.Options{Addr: fmt.Sprintf("127.0.0.1:%d", port), Password: "pw"}),
	}
	t.Cleanup(func() { _ = server.client.Close() })
	testenv.Eventually(t, "Redis answers", func() bool { return server.client.Ping(t.Context()).Err() == nil })
	return server
}

func TestRedisKeepsThePromisesOfTheNameCache(t *testing.T) {
	server := startRedis(t)
	for name, test := range map[string]func(*testing.T, Redis){"batching": testBatchingAndCaching, "expiry": testExpiry, "race": testRace} {
		t.Run(name, func(t *testing.T) { test(t, Redis{URL: server.settings.URL, Prefix: name}) })
	}
}

func TestReplicasShareNamesInRedisUntilTheErasureRoleForgetsThem(t *testing.T) {
	server, d, erased := startRedis(t), startDirectory(t), new(erasures)
	settings := Settings{Timeout: patient, Redis: server.settings, Services: d.service()}
	one, other := newResolver(t, settings, erased.check), newResolver(t, settings, erased.check)
	one.Resolve(t.Context(), in(north, customerPage))
	one.Resolve(t.Context(), in(south, customerPage))
	if got := other.Resolve(t.Context(), in(south, customerPage)); got[0].Actor != "b/CUSTOMER/"+customer || d.calls.Load() != 2 {
		t.Errorf("the other replica has %v after %d calls", got, d.calls.Load())
	}
	for _, key := range server.client.Keys(t.Context(), "*").Val() {
		if ttl := server.client.TTL(t.Context(), key).Val(); ttl <= 3*time.Minute || ttl > 5*time.Minute || strings.Contains(key, customer) {
			t.Errorf("%s lives for %s", key, ttl)
		}
	}
	erased.ids.Store(customer, true)
	if err := newResolver(t, settings, nil).Forget(t.Context(), strings.ToUpper(customer)); err != nil {
		t.Fatal(err)
	}
	if keys := server.client.Keys(t.Context(), "*").Val(); len(keys) != 1 {
		t.Errorf("want only the product, got %v", keys)
	}
	expectGone(t, other)
}

func TestNamesStillComeWhileRedisHangsOrIsDown(t *testing.T) {
	server, d := startRedis(t), startDirectory(t)
	r := newResolver(t, Settings{Timeout: time.Second, Redis: server.settings, Services: d.service()}, new(erasures).check)
	named := func() bool { return r.Resolve(t.Context(), in(north, staffPage))[0] == staffName }
	testenv.Eventually(t, "a first name", named)

	server.Signal(syscall.SIGSTOP)
	testenv.Eventually(t, "a name past a frozen Redis", func() bool { return named() && d.calls.Load() > 1 })
	if r.Forget(t.Context(), customer) == nil {
		t.Error("Forget reports success without Redis")
	}
	server.Signal(syscall.SIGCONT)
	testenv.Eventually(t, "the cache is used again", func() bool { calls := d.calls.Load(); return named() && d.calls.Load() == calls })

	server.Kill()
	testenv.Eventually(t, "a name with no Redis", named)
}

func TestNameServiceAndRedisAreReachedOverTLS(t *testing.T) {
	// httptest has a certificate for 127.0.0.1.
	source := httptest.NewTLSServer(nil)
	source.Close()
	certificate, file := source.TLS.Certificates[0], filepath.Join(t.TempDir(), "server.pem")
	key, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Certificate[0]}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	if err := os.WriteFile(file, text, 0o600); err != nil {
		t.Fatal(err)
	}
	port := fmt.Sprint(testenv.FreePort(t))
	server := startRedis(t, "--tls-port", port, "--tls-cert-file", file, "--tls-key-file", file, "--tls-auth-clients", "no")
	d := startDirectory(t, grpc.Creds(credentials.NewTLS(&tls.Config{Certificates: []tls.Certificate{certificate}})))
	settings := Settings{Timeout: patient, Services: d.service(), Redis: Redis{URL: secret.Secret("rediss://:pw@127.0.0.1:" + port)}}
	if newResolver(t, settings, nil).Forget(t.Context(), customer) == nil {
		t.Error("an unknown certificate is accepted")
	}
	settings.Redis.TLS, settings.Services[0].TLS = tlsconfig.Settings{CAFile: file}, tlsconfig.Settings{CAFile: file}
	expect(t, newResolver(t, settings, new(erasures).check).Resolve(t.Context(), in(north, staffPage)), staffName)
	if keys := server.client.DBSize(t.Context()).Val(); keys != 1 {
		t.Errorf("Redis has %d keys", keys)
	}
}
