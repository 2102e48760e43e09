package dev

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/auditpipe/auditpipe/internal/cli/dev/demo"
	"github.com/auditpipe/auditpipe/internal/cli/devfile"
)

const (
	burstName = "delete-burst.ndjson"
	burstSize = 60 // above the 50 at which mass-delete fires
)

// writeBurst writes a file of events with which to try `auditpipe publish`. The events
// have no id and no time, so each run of publish makes new events.
func (s *session) writeBurst() error {
	var lines strings.Builder
	for i := range burstSize {
		fmt.Fprintf(&lines, `{"storeId":%q,"actorId":"you","actorType":"STAFF","action":"COUPON_DELETED","targetType":"COUPON","targetId":"SPRING-%02d"}`+"\n", demo.StoreName(), i+1)
	}
	return os.WriteFile(s.path(burstName), []byte(lines.String()), 0o600)
}

// welcome prints dev's addresses and files, and example commands that can be pasted
// unchanged.
func (s *session) welcome(out io.Writer, file devfile.File) error {
	var text strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&text, format+"\n", args...) }
	const elsewhere = "as the settings say"
	line("auditpipe is ready. Ctrl-C stops it; its data stays in %s.\n", shortPath(s.claim.Dir()))
	line("  Viewer   %s/ui/?storeId=%s#token=%s", file.API, demo.StoreName(), file.Token)
	line("  API      %s", file.API)
	line("  Kafka    %s", file.Brokers)
	line("  SIEM     %s", cmp.Or(shortPath(s.siemFile), elsewhere))
	line("  Alerts   %s", cmp.Or(shortPath(s.alertsFile), elsewhere))
	line("  Details  %s (the token, the database's URL, the ledger's public key)\n", shortPath(s.path("dev.json")))

	self, store := invocation(), "--store "+demo.StoreName()
	try := func(why string, commands ...string) {
		line("  # %s", why)
		for _, command := range commands {
			line("  %s", command)
		}
	}
	line("Try these in another terminal, in this directory:\n")
	if !s.NoDemo {
		try("See what has happened at "+demo.Name(demo.StoreID()), self+" query "+store+" --limit 10")
	}
	burst := []string{self + " publish " + quote(shortPath(s.path(burstName)))}
	if s.alertsFile != "" {
		burst = append(burst, "tail -f "+quote(shortPath(s.alertsFile)))
	}
	if !s.NoDemo {
		try("Erase a customer, and see what is left", self+" erase "+demo.CustomerID(), self+" query "+store+" --actor-id ANONYMISED --limit 5")
	}
	try("Send an event", fmt.Sprintf(`curl -H 'Authorization: Bearer %s' %s/api/v1/audit-events -d '{"storeId":"acme","action":"ORDER_PLACED"}'`, file.Token, file.API))
	try("Ask the API", fmt.Sprintf("curl -H 'Authorization: Bearer %s' '%s/api/v1/audit-events?storeId=%s&size=1'", file.Token, file.API, demo.StoreName()))
	try("Check that nothing has been altered", self+" verify")
	try("Raise an alert with a burst of deletes (their missing ids and times count as repairs)", burst...)
	_, err := io.WriteString(out, text.String())
	return err
}

// invocation returns the command by which the user started this program, for use in
// the examples.
func invocation() string {
	if underGoRun() {
		if _, err := os.Stat(filepath.Join("cmd", "auditpipe")); err == nil {
			return "go run ./cmd/auditpipe"
		}
	}
	return quote(os.Args[0])
}

// shortPath makes a path below the working directory relative to it.
func shortPath(path string) string {
	here, _ := os.Getwd()
	if relative, err := filepath.Rel(here, path); err == nil && filepath.IsLocal(relative) && !strings.HasPrefix(relative, "-") {
		return relative
	}
	return path
}

var plainWord = regexp.MustCompile(`^[\w./@%+:,-]+$`)

// quote makes text one word of a shell command.
func quote(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
