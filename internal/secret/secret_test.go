package secret_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/auditpipe/auditpipe/internal/secret"
	"github.com/auditpipe/auditpipe/internal/secret/vaulttest"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestASecretMasksItselfEverywhere(t *testing.T) {
	holder := struct{ Password secret.Secret }{"hunter2"}
	var out bytes.Buffer
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d", "%x"} {
		fmt.Fprintf(&out, verb, holder)
	}
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "alone", holder.Password, "inside", holder)
	if err := errors.Join(json.NewEncoder(&out).Encode(holder), yaml.NewEncoder(&out).Encode(holder)); err != nil {
		t.Fatal(err)
	}
	if text := out.String(); strings.Contains(text, "hunter2") || strings.Count(text, "<secret>") != 10 {
		t.Error(text)
	}
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestReferencesExpandOnceOrFailByName(t *testing.T) {
	t.Setenv("WORD", "${env:HOME}")
	file := write(t, filepath.Join(t.TempDir(), "password"), "\ufeff pass \r\n")
	for text, want := range map[string]string{
		"Bearer ${env:WORD}!": "Bearer ${env:HOME}!", "${file:" + file + "}": " pass ", "$${env:WORD}": "${env:WORD}", "pa$$word${": "pa$$word${",
	} {
		if got, err := new(secret.Resolver).Expand(t.Context(), text); got != want || err != nil {
			t.Errorf("%s: got %q, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"hunter2${env:UNSET}": "${env:UNSET}: it is empty", "${file:" + file + "x}": file + "x", "${vault:kv/a}": "path and the key",
		"${hunter2}": "must read", "${env:hunter2": "must read", "${valut:hunter2}": "must read",
	} {
		if _, err := new(secret.Resolver).Expand(t.Context(), text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func FuzzEscapedTextComesBackAsItWas(f *testing.F) {
	f.Add("a${env:B}${${}")
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := new(secret.Resolver).Expand(t.Context(), strings.ReplaceAll(text, "${", "$${")); got != text || err != nil {
			t.Errorf("got %q, %v", got, err)
		}
	})
}

func open(t *testing.T, server *vaulttest.Vault, settings secret.VaultSettings) (*secret.Vault, func(string) (string, error)) {
	t.Helper()
	settings.Address = server.URL
	vault, err := secret.NewVault(t.Context(), settings)
	if err != nil {
		t.Fatal(err)
	}
	return vault, func(text string) (string, error) {
		return (&secret.Resolver{Vault: func() (*secret.Vault, error) { return vault, nil }}).Expand(t.Context(), text)
	}
}

func TestEachLoginReadsBothKVVersionsAndOutlivesItsToken(t *testing.T) {
	server, dir := vaulttest.New(t), t.TempDir()
	server.Put("ss3/kv/audit", map[string]any{"db.password": "two", "port": 12345678901})
	server.Put("old/audit", map[string]any{"data": "one"})
	for name, settings := range map[string]secret.VaultSettings{
		"token":      {Token: secret.Secret("${file:" + dir + "/token}")},
		"kubernetes": {Kubernetes: secret.KubernetesLogin{Role: vaulttest.Role, TokenFile: write(t, dir+"/jwt", vaulttest.AccountJWT+"\n")}},
		"approle":    {AppRole: secret.AppRoleLogin{RoleID: vaulttest.Role, SecretID: vaulttest.SecretID}},
	} {
		_, expand := open(t, server, settings)
		for range 2 {
			server.ExpireTokens()
			write(t, dir+"/token", server.NewToken())
			if got, err := expand("${vault:old/audit#data} ${vault:ss3/kv/audit#db.password} ${vault:/ss3/kv/data/audit#port}"); got != "one two 12345678901" {
				t.Errorf("%s: got %q, %v", name, got, err)
			}
		}
	}
	if n := server.Logins.Load(); n != 4 {
		t.Errorf("%d logins, want one for each token that was needed", n)
	}
}

func TestVaultsOwnSettingsTakeReferences(t *testing.T) {
	server := vaulttest.New(t)
	server.Put("old/audit", map[string]any{"a": "b"})
	t.Setenv("MOUNT", "kubernetes")
	t.Setenv("JWT_FILE", write(t, filepath.Join(t.TempDir(), "jwt"), vaulttest.AccountJWT))
	_, expand := open(t, server, secret.VaultSettings{Kubernetes: secret.KubernetesLogin{Role: vaulttest.Role, Mount: "${env:MOUNT}", TokenFile: "${env:JWT_FILE}"}})
	if got, err := expand("${vault:old/audit#a}"); got != "b" {
		t.Errorf("got %q, %v", got, err)
	}
	_, err := secret.NewVault(t.Context(), secret.VaultSettings{Address: server.URL, Namespace: "${env:UNSET}"})
	if err == nil || !strings.Contains(err.Error(), "vault.namespace: ${env:UNSET}") {
		t.Errorf("a namespace that refers to nothing: got %v", err)
	}
}

func TestVaultOutagesAreToldFromMistakesAndQuoteNothing(t *testing.T) {
	server := vaulttest.New(t)
	server.Put("ss3/kv/audit", map[string]any{"a": "b"})
	token := server.NewToken()
	_, expand := open(t, server, secret.VaultSettings{Token: secret.Secret(token)})
	for text, want := range map[string]string{"${vault:ss3/kv/audit#c}": "no such key", "${vault:ss3/kv/none#a}": "no secret at", "${vault:other/audit#a}": "403"} {
		if _, err := expand(text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), token) || errors.Is(err, secret.ErrUnavailable) {
			t.Errorf("%s: got %v", text, err)
		}
	}
	server.Sealed.Store(true)
	if _, err := expand("${vault:ss3/kv/audit#a}"); !errors.Is(err, secret.ErrUnavailable) || strings.Contains(err.Error(), token) {
		t.Errorf("sealed: got %v", err)
	}
}

func TestTheTokenIsRenewedAgainAndAgain(t *testing.T) {
	server := vaulttest.New(t)
	vault, _ := open(t, server, secret.VaultSettings{Token: secret.Secret(server.NewToken())})
	server.Sealed.Store(true)
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() { vault.Renew(ctx, func(error) { server.Sealed.Store(false) }); close(done) }()
	testenv.Eventually(t, "two renewals after an outage", func() bool { return server.Renewals.Load() >= 2 })
	stop()
	<-done
}
