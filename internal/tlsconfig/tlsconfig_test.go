package tlsconfig_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/auditpipe/auditpipe/internal/tlsconfig"
)

// issue writes a self-signed certificate for the name, and its key, into dir.
func issue(t *testing.T, dir, name string) tlsconfig.Settings {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	template := &x509.Certificate{DNSNames: []string{name}, NotAfter: time.Now().Add(time.Hour)}
	certificate, certificateErr := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, keyErr := x509.MarshalPKCS8PrivateKey(private)
	s := tlsconfig.Settings{CertFile: dir + "/cert.pem", KeyFile: dir + "/key.pem"}
	if err := errors.Join(certificateErr, keyErr,
		os.WriteFile(s.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), 0o600),
		os.WriteFile(s.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600)); err != nil {
		t.Fatal(err)
	}
	return s
}

// serve greets each client that it accepts, and returns how to be one.
func serve(t *testing.T, settings tlsconfig.Settings) (greeted func(tlsconfig.Settings) bool) {
	config, err := settings.Server()
	if err != nil {
		t.Fatal(err)
	}
	listener, err := tls.Listen("tcp", "127.0.0.1:0", config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = conn.Write([]byte("hello"))
			conn.Close()
		}
	}()
	return func(settings tlsconfig.Settings) bool {
		config, err := settings.Client()
		if err != nil {
			t.Fatal(err)
		}
		conn, err := tls.Dial("tcp", listener.Addr().String(), config)
		if err != nil {
			return false
		}
		defer conn.Close()
		text, _ := io.ReadAll(conn)
		return string(text) == "hello"
	}
}

func TestMutualTLSChecksBothSides(t *testing.T) {
	server, client, stranger := issue(t, t.TempDir(), "server"), issue(t, t.TempDir(), "client"), issue(t, t.TempDir(), "server")
	server.CAFile, client.CAFile, client.ServerName = client.CertFile, server.CertFile, "server"
	greeted := serve(t, server)
	if !greeted(client) {
		t.Error("the right client was refused")
	}
	for what, change := range map[string]func(*tlsconfig.Settings){
		"no certificate":      func(s *tlsconfig.Settings) { s.CertFile, s.KeyFile = "", "" },
		"another certificate": func(s *tlsconfig.Settings) { s.CertFile, s.KeyFile = stranger.CertFile, stranger.KeyFile },
		"another root":        func(s *tlsconfig.Settings) { s.CAFile = stranger.CertFile },
		"another name":        func(s *tlsconfig.Settings) { s.ServerName = "other" },
	} {
		changed := client
		if change(&changed); greeted(changed) {
			t.Errorf("a client with %s got through", what)
		}
	}
}

func TestARenewedCertificateNeedsNoRestart(t *testing.T) {
	dir := t.TempDir()
	greeted := serve(t, issue(t, dir, "old"))
	if !greeted(tlsconfig.Settings{CAFile: issue(t, dir, "new").CertFile, ServerName: "new"}) {
		t.Error("the old certificate is still served")
	}
}

func TestMistakesNameTheirSetting(t *testing.T) {
	good := issue(t, t.TempDir(), "a")
	for want, s := range map[string]tlsconfig.Settings{
		"set both": {CertFile: good.CertFile}, "no PEM certificate": {CAFile: good.KeyFile},
		"with key_file": {CertFile: good.CertFile, KeyFile: issue(t, t.TempDir(), "b").KeyFile},
	} {
		if _, err := s.Client(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	if config, err := (tlsconfig.Settings{}).Client(); config != nil || err != nil {
		t.Errorf("no settings gave %v, %v", config, err)
	}
}
