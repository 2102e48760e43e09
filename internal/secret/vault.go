package secret

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"sync"
	"time"

	vaultapi "github.com/hashicorp/vault/api"

	"github.com/auditpipe/auditpipe/internal/backoff"
	"github.com/auditpipe/auditpipe/internal/tlsconfig"
)

const (
	vaultTimeout        = 10 * time.Second
	serviceAccountToken = "/var/run/secrets/kubernetes.io/serviceaccount/token" //nolint:gosec // a path
	// renewEvery is the longest wait between renewals, so that a token which
	// replaces another is soon looked after too.
	renewEvery = 5 * time.Minute
)

// VaultSettings is the vault section of the settings file. Its secrets may
// refer to the environment or to files, which are read again at each login.
type VaultSettings struct {
	// Address defaults to VAULT_ADDR, and Namespace to VAULT_NAMESPACE.
	Address   string             `yaml:"address"`
	Namespace string             `yaml:"namespace"`
	TLS       tlsconfig.Settings `yaml:"tls"`
	// Token defaults to VAULT_TOKEN.
	Token      Secret          `yaml:"token"`
	Kubernetes KubernetesLogin `yaml:"kubernetes"`
	AppRole    AppRoleLogin    `yaml:"approle"`
}

// KubernetesLogin logs in with the pod's service account.
type KubernetesLogin struct {
	Role      string `yaml:"role"`
	Mount     string `yaml:"mount"`      // default kubernetes
	TokenFile string `yaml:"token_file"` // default: where Kubernetes puts it
}

// AppRoleLogin logs in with a role id and a secret id.
type AppRoleLogin struct {
	RoleID   Secret `yaml:"role_id"`
	SecretID Secret `yaml:"secret_id"`
	Mount    string `yaml:"mount"` // default approle
}

// Validate reports the first setting that is wrong.
func (s *VaultSettings) Validate() error {
	logins := 0
	for _, set := range []bool{s.Token != "", s.Kubernetes != KubernetesLogin{}, s.AppRole != AppRoleLogin{}} {
		if set {
			logins++
		}
	}
	switch {
	case logins > 1:
		return errors.New("vault.token, vault.kubernetes and vault.approle: set only one")
	case s.Kubernetes != KubernetesLogin{} && s.Kubernetes.Role == "":
		return errors.New("vault.kubernetes.role is required")
	case s.AppRole != AppRoleLogin{} && s.AppRole.RoleID == "":
		return errors.New("vault.approle.role_id is required")
	}
	return nil
}

// expand follows the references in all but the credentials, which logIn reads
// afresh each time.
func (s *VaultSettings) expand(ctx context.Context) (err error) {
	for name, text := range map[string]*string{
		"address": &s.Address, "namespace": &s.Namespace,
		"tls.ca_file": &s.TLS.CAFile, "tls.cert_file": &s.TLS.CertFile, "tls.key_file": &s.TLS.KeyFile, "tls.server_name": &s.TLS.ServerName,
		"kubernetes.mount": &s.Kubernetes.Mount, "kubernetes.token_file": &s.Kubernetes.TokenFile, "approle.mount": &s.AppRole.Mount,
	} {
		if *text, err = new(Resolver).Expand(ctx, *text); err != nil {
			return fmt.Errorf("vault.%s: %w", name, err)
		}
	}
	return nil
}

// Vault reads KV secrets, version 1 or 2, and logs in again whenever its token
// is refused. It is safe for concurrent use.
type Vault struct {
	settings VaultSettings
	client   *vaultapi.Client
	// loggingIn has one login serve all who found the token dead. It is a
	// channel so that waiting for it can be given up.
	loggingIn chan struct{}
	dataPaths sync.Map // the path a user wrote, to its kvPath
}

// kvPath is where the HTTP API keeps a secret.
type kvPath struct {
	path      string
	versioned bool
}

// NewVault checks the settings, and sends nothing yet.
func NewVault(ctx context.Context, settings VaultSettings) (*Vault, error) {
	if err := settings.Validate(); err != nil {
		return nil, err
	}
	if err := settings.expand(ctx); err != nil {
		return nil, err
	}
	address := cmp.Or(settings.Address, os.Getenv("VAULT_ADDR"))
	if u, err := url.Parse(address); err != nil || u.Host == "" || u.User != nil || (u.Scheme != "https" && u.Scheme != "http") {
		return nil, errors.New("set vault.address or VAULT_ADDR to Vault's URL, such as https://vault.example.com:8200")
	}
	config := vaultapi.DefaultConfig()
	if config.Error != nil {
		return nil, fmt.Errorf("the VAULT_* variables: %w", config.Error)
	}
	config.Address, config.AgentAddress, config.Timeout, config.MaxRetries = address, "", vaultTimeout, 0
	tlsConfig, err := settings.TLS.Client()
	if err != nil {
		return nil, fmt.Errorf("vault: %w", err)
	}
	if transport, ok := config.HttpClient.Transport.(*http.Transport); ok && tlsConfig != nil {
		transport.TLSClientConfig = tlsConfig
	}
	client, err := vaultapi.NewClient(config)
	if err != nil {
		return nil, fmt.Errorf("vault: %w", err)
	}
	client.ClearToken()
	if settings.Namespace != "" {
		client.SetNamespace(settings.Namespace)
	}
	return &Vault{settings: settings, client: client, loggingIn: make(chan struct{}, 1)}, nil
}

// Renew keeps the token alive until the context ends, and tells failed of
// each attempt that could not reach Vault or log in.
func (v *Vault) Renew(ctx context.Context, failed func(error)) {
	for failures := 0; ; {
		wait, err := v.renewOnce(ctx)
		if err == nil {
			failures = 0
		} else if ctx.Err() == nil {
			failed(err)
			failures++
			wait = backoff.Delay(failures, err) * time.Duration(min(failures, 12))
		}
		if backoff.Sleep(ctx, wait) != nil {
			return
		}
	}
}

func (v *Vault) renewOnce(ctx context.Context) (wait time.Duration, err error) {
	wait = renewEvery
	err = v.withToken(ctx, func() error {
		reply, err := v.client.Auth().Token().RenewSelfWithContext(ctx, 0)
		if status(err) == http.StatusBadRequest {
			return nil // the token is of a kind that cannot be renewed
		}
		if err == nil && reply != nil && reply.Auth != nil && reply.Auth.LeaseDuration > 0 {
			wait = min(wait, time.Duration(reply.Auth.LeaseDuration)*time.Second/2)
		}
		return explain("renewing the token", err)
	})
	return wait, err
}

func (v *Vault) read(ctx context.Context, path string) (values map[string]any, err error) {
	err = v.withToken(ctx, func() error {
		where, err := v.locate(ctx, path)
		if err != nil {
			return err
		}
		reply, err := v.client.Logical().ReadWithContext(ctx, where.path)
		if err != nil || reply == nil || reply.Data == nil {
			v.dataPaths.Delete(path) // the mount may have been upgraded to version 2
			return cmp.Or(explain("reading "+where.path, err), fmt.Errorf("there is no secret at %s", where.path))
		}
		values = reply.Data
		if _, hasMetadata := values["metadata"].(map[string]any); where.versioned || hasMetadata && strings.Contains(path, "/data/") {
			if values, _ = values["data"].(map[string]any); values == nil {
				return fmt.Errorf("the latest version of %s is deleted", path)
			}
		}
		return nil
	})
	return values, err
}

// locate asks which mount holds the path, and of which version, as Vault's own
// command does. Any token that may read the secret may ask.
func (v *Vault) locate(ctx context.Context, path string) (kvPath, error) {
	if known, ok := v.dataPaths.Load(path); ok {
		return known.(kvPath), nil
	}
	reply, err := v.client.Logical().ReadWithContext(ctx, "sys/internal/ui/mounts/"+path)
	if code := status(err); code == http.StatusForbidden || err == nil && reply == nil {
		return kvPath{path: path}, nil
	}
	if err != nil {
		return kvPath{}, explain("finding the mount of "+path, err)
	}
	where := kvPath{path: path}
	mount, _ := reply.Data["path"].(string)
	if options, _ := reply.Data["options"].(map[string]any); options["version"] == "2" {
		// The mount's name may start with a namespace that the path leaves out.
		for mount != "" && !strings.HasPrefix(path, mount) {
			_, mount, _ = strings.Cut(mount, "/")
		}
		where = kvPath{mount + "data/" + strings.TrimPrefix(strings.TrimPrefix(path, mount), "data/"), true}
	}
	v.dataPaths.Store(path, where)
	return where, nil
}

func (v *Vault) withToken(ctx context.Context, call func() error) error {
	token := v.client.Token()
	if token != "" {
		if err := call(); status(err) != http.StatusForbidden {
			return err
		}
	}
	select {
	case v.loggingIn <- struct{}{}:
	case <-ctx.Done():
		return ErrUnavailable
	}
	var err error
	if v.client.Token() == token {
		err = v.logIn(ctx)
	}
	<-v.loggingIn
	if err != nil {
		return err
	}
	return call()
}

func (v *Vault) logIn(ctx context.Context) error {
	var (
		mount  string
		fields map[string]Secret
	)
	switch s := v.settings; {
	case s.Kubernetes.Role != "":
		mount = cmp.Or(s.Kubernetes.Mount, "kubernetes")
		fields = map[string]Secret{"role": Secret(s.Kubernetes.Role), "jwt": Secret("${file:" + cmp.Or(s.Kubernetes.TokenFile, serviceAccountToken) + "}")}
	case s.AppRole.RoleID != "":
		mount = cmp.Or(s.AppRole.Mount, "approle")
		fields = map[string]Secret{"role_id": s.AppRole.RoleID, "secret_id": s.AppRole.SecretID}
	default:
		token, err := new(Resolver).Expand(ctx, cmp.Or(s.Token.Reveal(), "${env:VAULT_TOKEN}"))
		if err != nil {
			return fmt.Errorf("set vault.token, vault.kubernetes or vault.approle: %w", err)
		}
		v.client.SetToken(strings.TrimSpace(token))
		return nil
	}
	body := map[string]any{}
	for name, field := range fields {
		value, err := new(Resolver).Expand(ctx, field.Reveal())
		if err != nil {
			return fmt.Errorf("the Vault login's %s: %w", name, err)
		}
		body[name] = value
	}
	path := "auth/" + strings.Trim(mount, "/") + "/login"
	withoutToken := v.client.WithRequestCallbacks(func(r *vaultapi.Request) { r.ClientToken = "" })
	reply, err := withoutToken.Logical().WriteWithContext(ctx, path, body)
	if err != nil {
		return explain("logging in at "+path, err)
	}
	if reply == nil || reply.Auth == nil || reply.Auth.ClientToken == "" {
		return fmt.Errorf("logging in at %s gave no token", path)
	}
	v.client.SetToken(reply.Auth.ClientToken)
	return nil
}

// refusal is Vault's status code alone, because its text may quote a request.
type refusal int

func (r refusal) Error() string {
	return fmt.Sprintf("Vault answered %d %s: check the login, the path and the policy", int(r), http.StatusText(int(r)))
}

func status(err error) int {
	if response, ok := errors.AsType[*vaultapi.ResponseError](err); ok {
		return response.StatusCode
	}
	code, _ := errors.AsType[refusal](err)
	return int(code)
}

func explain(doing string, err error) error {
	if err == nil {
		return nil
	}
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("%s: %w: set vault.tls.ca_file", doing, untrusted)
	}
	switch code := status(err); {
	case code >= http.StatusInternalServerError, code == http.StatusTooManyRequests, code == http.StatusPreconditionFailed:
		return fmt.Errorf("%s: %w: status %d", doing, ErrUnavailable, code)
	case code != 0:
		return fmt.Errorf("%s: %w", doing, refusal(code))
	}
	if network, ok := errors.AsType[*url.Error](err); ok {
		return fmt.Errorf("%s: %w: %w", doing, ErrUnavailable, network.Err)
	}
	return fmt.Errorf("%s: %w in time, or none that can be read", doing, ErrUnavailable)
}
