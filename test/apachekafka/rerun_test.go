//go:build servers

// Package apachekafka_test holds the default tests, written against kfake, to
// the real broker.
package apachekafka_test

import (
	"bytes"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestKafkaFacingPackagesPassOnApacheKafka(t *testing.T) {
	packages := kafkaFacing(t)
	if !slices.Contains(packages, "./consumer") {
		t.Fatalf("the group runner is not among %v", packages)
	}
	if os.Getenv("AUDITPIPE_TEST_LONG") == "" {
		// These hold all the code that speaks Kafka's protocol itself.
		packages = []string{"./consumer", "./internal/kafka"}
	}
	cluster := testenv.ApacheKafka(t, testenv.KafkaOptions{})
	cmd := exec.Command("go", append([]string{"test", "-count=1"}, packages...)...)
	cmd.Dir = testenv.Root(t)
	cmd.Env = append(os.Environ(), testenv.BrokersVariable+"="+strings.Join(cluster.Brokers, ","))
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	run := testenv.Start(t, cmd)
	<-run.Done() // go test has its own time limit.
	t.Log("\n" + output.String())
	if err := run.Wait(); err != nil {
		t.Error(err)
	}
}

// kafkaFacing lists the packages whose default tests ask testenv for a Kafka.
func kafkaFacing(t *testing.T) (packages []string) {
	tree := os.DirFS(testenv.Root(t))
	err := fs.WalkDir(tree, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != "." && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		} else if err != nil || !strings.HasSuffix(path, "_test.go") {
			return err
		}
		source, err := fs.ReadFile(tree, path)
		if bytes.Contains(source, []byte("testenv.Kafka(")) && !bytes.HasPrefix(source, []byte("//go:build servers")) {
			packages = append(packages, "./"+filepath.Dir(path))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	slices.Sort(packages)
	return slices.Compact(packages)
}
