package siem

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

func parse(t *testing.T, text string) Settings {
	t.Helper()
	var s Settings
	decoder := yaml.NewDecoder(strings.NewReader(text))
	decoder.KnownFields(true)
	must(t, decoder.Decode(&s))
	return s
}

func TestADestinationKeepsItsGroupWhereverItStandsInTheList(t *testing.T) {
	s := parse(t, `destinations: [{name: a, erasure_notices: true, file: {path: a}}, {file: {path: b}}, {name: a-erasure, file: {path: c}}]`)
	must(t, s.Validate())
	want := map[string]string{
		"siem-connector": "audit.event", "siem-connector-a": "audit.event", "siem-connector-a-erasure": "audit.event",
		"siem-connector-a.erasure": "customer.erasure_requested",
	}
	for range 2 {
		if got := s.Groups(); !maps.Equal(got, want) || s.Destinations[1].groups()["siem-connector"] == "" {
			t.Errorf("got %v, want %v", got, want)
		}
		slices.Reverse(s.Destinations)
	}
}

func TestAWrongSettingIsNamedAndNoSecretQuoted(t *testing.T) {
	for destinations, want := range map[string]string{
		`{}`: "destinations[0]: set exactly one of",
		`{file: {path: a}, syslog: {address: "localhost:514"}}`:                 "set exactly one of",
		`{file: {path: a}}, {name: default, file: {path: b}}`:                   `destinations[1]: name "default" is taken`,
		`{name: a.erasure, file: {path: a}}`:                                    "name must be",
		`{file: {}}`:                                                            "file: path is required",
		`{format: leef, file: {path: a}}`:                                       "format must be",
		`{filter: "action ==", file: {path: a}}`:                                "filter:",
		`{customers: hash, file: {path: a}}`:                                    "customers must be",
		`{customers: pseudonymise, pseudonym_key: hunter2, file: {path: a}}`:    "at least 32",
		`{pseudonym_key: hunter2, file: {path: a}}`:                             "no effect without",
		`{max_event_bytes: 10, file: {path: a}}`:                                "max_event_bytes must be from 1500",
		`{max_batch_bytes: 99999999, file: {path: a}}`:                          "max_batch_bytes must be from 1500 to 16777216",
		`{format: cef, opensearch: {url: "http://localhost"}}`:                  "not JSON",
		`{opensearch: {url: "http://localhost", index: ../Audit}}`:              "opensearch: index must be",
		`{opensearch: {url: "http://localhost", password: hunter2}}`:            "both username and password",
		`{splunk: {url: "http://localhost"}}`:                                   "splunk: token is required",
		`{splunk: {url: "localhost/hunter2", token: t}}`:                        "splunk: url must be",
		`{splunk: {url: "http://localhost", token: "hunter2\n"}}`:               "line break",
		`{syslog: {address: localhost}}`:                                        "HOST:PORT",
		`{syslog: {address: "localhost:514", facility: security}}`:              "facility must be",
		`{webhook: {url: "http://localhost", secret: hunter2}}`:                 "webhook: secret must be whsec_",
		`{webhook: {url: "http://localhost", secret: x, tls: {enabled: true}}}`: "https://",
	} {
		s := parse(t, "destinations: ["+destinations+"]")
		if err := s.Validate(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", destinations, err, want)
		}
	}
}
