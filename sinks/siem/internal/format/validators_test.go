//go:build servers

package format_test

import (
	"os/exec"
	"testing"

	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// The golden files are what the formats write, as another test makes sure.
func TestPublicValidatorsAcceptTheSIEMFormats(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), testenv.Python(t), "testdata/validate.py").CombinedOutput()
	if want := "ocsf 6\ncloudevents 6\ncef 5\n"; err != nil || string(out) != want {
		t.Errorf("%v: got %s, want %s", err, out, want)
	}
}
