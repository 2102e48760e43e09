//go:build servers

package deploy_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/auditpipe/auditpipe/internal/testenv"
)

func promtool(t *testing.T, args ...string) {
	t.Helper()
	cmd := exec.Command(testenv.Program(t, "promtool"), args...)
	cmd.Dir = testenv.Root(t)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %s: %v\n%s", args[0], err, output)
	}
}

func TestPromtoolAcceptsTheRulesAndTheirTestsPass(t *testing.T) {
	const tests = "deploy/prometheus/alerts_test.yml"
	// go test reuses a result unless a file that the test itself read has changed.
	read(t, rulesFile)
	read(t, tests)
	promtool(t, "check", "rules", "--lint-fatal", rulesFile)
	promtool(t, "test", "rules", tests)
}

func TestPromtoolParsesEveryQueryOfTheDashboard(t *testing.T) {
	variables := strings.NewReplacer("$__rate_interval", "1m", "$__range", "1h")
	var asRules []map[string]string
	for source, query := range panelQueries(t) {
		asRules = append(asRules, map[string]string{"alert": source, "expr": variables.Replace(query)})
	}
	text, err := yaml.Marshal(map[string]any{"groups": []any{map[string]any{"name": "dashboard", "rules": asRules}}})
	must(t, err)
	file := filepath.Join(t.TempDir(), "dashboard.yml")
	must(t, os.WriteFile(file, text, 0o600))
	promtool(t, "check", "rules", file)
}
