//go:build servers

package e2e_test

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"

	"github.com/auditpipe/auditpipe/internal/api/auth"
	"github.com/auditpipe/auditpipe/internal/database/databasetest"
	"github.com/auditpipe/auditpipe/internal/ledger"
	"github.com/auditpipe/auditpipe/internal/testenv"
)

func loadCompose(t *testing.T, env map[string]string) (*types.Project, error) {
	return loader.LoadWithContext(t.Context(), types.ConfigDetails{
		WorkingDir:  testenv.Root(t),
		ConfigFiles: []types.ConfigFile{{Filename: filepath.Join(testenv.Root(t), "docker-compose.yml")}},
		Environment: env,
	})
}

// No container runs here. Each role is a process with its container's command
// and environment, in which only the addresses and the prefix are changed.
func TestComposeRolesRunTheMainFlowOnTheirOwnSettings(t *testing.T) {
	t.Parallel()
	if _, err := loadCompose(t, nil); err == nil || !strings.Contains(err.Error(), ".env") {
		t.Errorf("without its secrets the file loads: %v", err)
	}
	database, err := url.Parse(databasetest.URL(t))
	must(t, err)
	password, _ := database.User.Password()
	password = cmp.Or(password, "unused") // A Citus cluster for tests has none.
	token, hash := auth.NewToken()
	private, public, err := ledger.GenerateKey("compose")
	must(t, err)
	project, err := loadCompose(t, map[string]string{"DATABASE_PASSWORD": password, "LEDGER_KEY": private, "TOKEN_HASH": hash})
	must(t, err)
	if image := project.Services["kafka"].Image; image != "apache/kafka:"+testenv.KafkaVersion {
		t.Errorf("Compose has %s, which is not the Kafka that is tested", image)
	}

	if withCitus, err := project.WithProfiles([]string{"citus"}); err != nil || len(withCitus.Services) != len(project.Services)+5 {
		t.Errorf("the profile citus lacks a service: %v", err)
	}

	m, cluster := newMachine(t), testenv.Kafka(t)
	broker := cluster.Brokers[0]
	must(t, os.Mkdir(m.data, 0o700))
	d := &dev{machine: m, file: map[string]string{"brokers": broker, "kafkaPrefix": cluster.Prefix, "databaseUrl": database.String(), "token": token, "publicKey": public}}
	addresses := strings.NewReplacer("kafka:19092", broker, "auditpipe@postgres/auditpipe", database.User.Username()+"@"+database.Host+database.Path)
	var roles []string
	for name, service := range project.Services {
		if service.Build == nil {
			continue
		}
		roles = append(roles, service.Command[1:]...)
		listen := fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(t))
		cmd := exec.Command(testenv.Binary(t), service.Command...)
		cmd.Env = append(os.Environ(), "AUDITPIPE_HTTP_LISTEN="+listen, "AUDITPIPE_KAFKA_PREFIX="+cluster.Prefix)
		for variable, value := range service.Environment {
			cmd.Env = append(cmd.Env, variable+"="+addresses.Replace(*value))
		}
		stdout, err := os.Create(filepath.Join(m.data, name+".ndjson"))
		must(t, err)
		defer stdout.Close()
		cmd.Stdout = stdout
		d.process, d.file[name] = testenv.Start(t, cmd), "http://"+listen
		for _, role := range service.Command[1:] {
			d.file[role] = d.file[name]
		}
	}
	if slices.Sort(roles); !slices.Equal(roles, []string{"alerts", "api", "erasure", "ingest", "persist", "siem"}) {
		t.Fatalf("the file runs the roles %v", roles)
	}
	for _, name := range roles {
		d.await(name+" to be ready", func() bool {
			response, err := http.Get(d.file[name] + "/ready")
			return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
		})
	}
	mainFlow(d, viaGo)
}
