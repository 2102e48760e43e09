package alerting

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"regexp"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/platform/tlsconfig"
	"github.com/auditpipe/auditpipe/internal/secret"
	"github.com/auditpipe/auditpipe/sinks/alerting/internal/alert"
	"github.com/auditpipe/auditpipe/sinks/alerting/internal/alertmanager"
	"github.com/auditpipe/auditpipe/sinks/alerting/internal/file"
	"github.com/auditpipe/auditpipe/sinks/alerting/internal/pagerduty"
	"github.com/auditpipe/auditpipe/sinks/alerting/internal/slack"
	"github.com/auditpipe/auditpipe/sinks/alerting/internal/webhook"
)

const (
	evaluateGroup = "ops-alerting-consumer"
	countGroup    = "ops-alerting-windows"
	deliverGroup  = "ops-alerting-receiver-" // and the receiver's name
	trailGroup    = "ops-alerting-trail"
	matchesTopic  = "audit.alert.match"
	alertsTopic   = "audit.alert"

	maxReceivers    = 32
	defaultStateMiB = 48
	minStateMiB     = 16
	maxStateMiB     = 64 << 10
)

var validName = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]{0,62}$`)

// Settings is the alerts section of the settings file. The role is configured
// when there is a receiver.
type Settings struct {
	// RulesFile tunes, switches off and adds to the built-in rules.
	RulesFile string `yaml:"rules_file"`
	// ViewerURL is the address at which people reach the API role. Without it,
	// alerts have no link.
	ViewerURL string `yaml:"viewer_url"`
	// MaxStateMiB bounds the windows of all replicas together. The default is 48.
	MaxStateMiB int        `yaml:"max_state_mib"`
	Receivers   []Receiver `yaml:"receivers"`
}

// Receiver is somewhere that alerts go. Exactly one of its kinds is set.
type Receiver struct {
	// Name is what rules call it, and names its consumer group. It defaults to
	// the kind, such as "slack".
	Name string `yaml:"name"`

	Alertmanager *Alertmanager `yaml:"alertmanager"`
	File         *File         `yaml:"file"`
	PagerDuty    *PagerDuty    `yaml:"pagerduty"`
	Slack        *Slack        `yaml:"slack"`
	Webhook      *Webhook      `yaml:"webhook"`
}

// The settings of each kind of receiver, which docs/settings.md lists.
type (
	// Alertmanager is a Prometheus Alertmanager.
	Alertmanager = alertmanager.Settings
	// File is a file, or standard output.
	File = file.Settings
	// PagerDuty is an Events API v2 integration.
	PagerDuty = pagerduty.Settings
	// Slack is a Slack incoming webhook.
	Slack = slack.Settings
	// Webhook is an endpoint for Standard Webhooks.
	Webhook = webhook.Settings
)

// Secret is the type of every password, token, key and URL in the settings. It
// is masked wherever it is printed, logged or marshalled. Convert a string to
// set such a field:
//
//	alerting.Slack{URL: alerting.Secret(os.Getenv("SLACK_URL"))}
type Secret = secret.Secret

// TLS is the type of each receiver's TLS field. Its fields are Enabled, CAFile,
// CertFile, KeyFile and ServerName.
type TLS = tlsconfig.Settings

// Validate reports the first setting that is wrong. It does not read the rules.
func (s *Settings) Validate() error {
	if s.MaxStateMiB != 0 && (s.MaxStateMiB < minStateMiB || s.MaxStateMiB > maxStateMiB) {
		return fmt.Errorf("max_state_mib must be from %d to %d", minStateMiB, maxStateMiB)
	}
	if s.ViewerURL != "" {
		u, err := url.Parse(s.ViewerURL)
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || u.RawQuery != "" || u.Fragment != "" {
			return errors.New("viewer_url must be like https://audit.example.com, without a user, query or fragment")
		}
	}
	if len(s.Receivers) > maxReceivers {
		return fmt.Errorf("receivers: there are %d, and the limit is %d", len(s.Receivers), maxReceivers)
	}
	taken := map[string]bool{}
	for i, r := range s.Receivers {
		opened, err := r.open()
		if err != nil {
			return fmt.Errorf("receivers[%d]: %w", i, err)
		}
		opened.Close()
		if !validName.MatchString(r.name()) {
			return fmt.Errorf("receivers[%d]: name must be at most 63 lower-case letters, digits, dashes and underscores, beginning with a letter or digit", i)
		}
		if taken[r.name()] {
			return fmt.Errorf("receivers[%d]: name %q is taken; give each receiver its own", i, r.name())
		}
		taken[r.name()] = true
	}
	return nil
}

// Groups maps each consumer group to the topic it reads, without any prefix.
// It is empty if the role is not configured.
func (s *Settings) Groups() map[string]string {
	groups := map[string]string{}
	for _, name := range s.receiverNames() {
		groups[evaluateGroup], groups[countGroup], groups[deliverGroup+name] = event.Topic, matchesTopic, alertsTopic
		groups[trailGroup] = alertsTopic
	}
	return groups
}

func (s *Settings) receiverNames() (names []string) {
	for _, r := range s.Receivers {
		names = append(names, r.name())
	}
	return names
}

// kind is one way of sending alerts.
type kind struct {
	name string
	open func() (alert.Receiver, error)
}

func (r *Receiver) kind() (kind, error) {
	var set []kind
	add := func(isSet bool, name string, open func() (alert.Receiver, error)) {
		if isSet {
			set = append(set, kind{name, open})
		}
	}
	add(r.Alertmanager != nil, "alertmanager", r.Alertmanager.Open)
	add(r.File != nil, "file", r.File.Open)
	add(r.PagerDuty != nil, "pagerduty", r.PagerDuty.Open)
	add(r.Slack != nil, "slack", r.Slack.Open)
	add(r.Webhook != nil, "webhook", r.Webhook.Open)
	if len(set) != 1 {
		return kind{}, errors.New("set exactly one of alertmanager, file, pagerduty, slack and webhook")
	}
	return set[0], nil
}

func (r *Receiver) name() string {
	k, _ := r.kind() // Validate reports a receiver of no kind
	return cmp.Or(r.Name, k.name)
}

func (r *Receiver) open() (alert.Receiver, error) {
	k, err := r.kind()
	if err != nil {
		return nil, err
	}
	opened, err := k.open()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", k.name, err)
	}
	return opened, nil
}
