// Package rules reads alert rules: the built-in ones, and a YAML file that
// tunes them and adds more. A file is taken whole or not at all, and every
// error names the file, the line and the cause.
package rules

import (
	_ "embed"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/decoding/ownstore"
	"github.com/auditpipe/auditpipe/internal/platform/textfile"
	"github.com/auditpipe/auditpipe/internal/platform/yamlfile"
	"github.com/auditpipe/auditpipe/internal/trail"
	"github.com/auditpipe/auditpipe/sinks/alerting/internal/alert"
	"github.com/auditpipe/auditpipe/sinks/alerting/internal/window"
	"github.com/auditpipe/auditpipe/sinks/internal/condition"
)

const (
	maxFileBytes = 1 << 20
	maxRules     = 500
)

//go:embed builtin.yaml
var builtin []byte

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,62}$`)

// Rule is a rule ready to evaluate.
type Rule struct {
	window.Policy

	condition             *condition.Condition
	groupValues           []func(*event.Event) string
	distinctValue         func(*event.Event) string // nil if events are counted
	disabled, hasCooldown bool
	watchesTrail          bool // it sees auditpipe's own store, and no other
}

// Load returns the rules in force with the file at path, or the built-in ones
// if that is empty. A rule may name only the given receivers, and goes to all
// of them if it names none. If receivers is nil, any name is accepted.
func Load(path string, receivers []string) ([]*Rule, error) {
	var text []byte
	if path != "" {
		var err error
		if text, err = textfile.Read(path, maxFileBytes); err != nil {
			return nil, fmt.Errorf("read the alert rules: %w", err)
		}
	}
	return Parse(path, text, receivers)
}

// Parse is Load for text already read.
func Parse(path string, text []byte, receivers []string) ([]*Rule, error) {
	rules, err := file{yamlfile.Source{Name: "built-in rules"}, receivers}.apply(builtin, nil)
	if err == nil {
		rules, err = file{yamlfile.Source{Name: path}, receivers}.apply(text, rules)
	}
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(rules, func(r *Rule) bool { return r.disabled }), nil
}

// file is one rules file being read.
type file struct {
	yamlfile.Source
	receivers []string
}

// apply adds the file's rules to the earlier rules, and updates any earlier rule
// that the file names.
func (f file) apply(text []byte, rules []*Rule) ([]*Rule, error) {
	root, err := f.Parse(text)
	if err != nil {
		return nil, err
	}
	list, keepBuiltin, err := f.topLevel(root)
	if err != nil {
		return nil, err
	}
	for _, r := range rules {
		r.disabled = !keepBuiltin
	}
	lines := map[string]int{}
	var mistakes []error
	for _, node := range list {
		r, err := f.rule(node, rules)
		switch {
		case err != nil:
			mistakes = append(mistakes, err)
		case lines[r.Name] > 0:
			mistakes = append(mistakes, f.Errorf(node.Line, "rule %s is already on line %d", r.Name, lines[r.Name]))
		default:
			lines[r.Name] = node.Line
			if !slices.Contains(rules, r) {
				rules = append(rules, r)
			}
		}
	}
	return rules, errors.Join(mistakes...)
}

// topLevel reads the file's two fields, rules and builtin.
func (f file) topLevel(root *yamlfile.Node) (list []*yamlfile.Node, keepBuiltin bool, err error) {
	if root.Kind != yamlfile.Mapping && root.Kind != yamlfile.Null {
		return nil, false, f.Errorf(root.Line, `the file must be a mapping, as in "rules:" followed by "- name: mass-delete"`)
	}
	keepBuiltin = true
	for _, e := range root.Entries {
		switch {
		case e.Key == "builtin":
			if keepBuiltin, err = boolean(e.Value.Text); err != nil {
				return nil, false, f.Errorf(e.Line, "builtin: %w", err)
			}
		case e.Key != "rules":
			return nil, false, f.Errorf(e.Line, "unknown field %q; the file has rules and builtin", e.Name)
		case e.Value.Kind != yamlfile.List && e.Value.Kind != yamlfile.Null:
			return nil, false, f.Errorf(e.Line, `rules must be a list, each item beginning with "- name:"`)
		case len(e.Value.Items) > maxRules:
			return nil, false, f.Errorf(e.Line, "there are %d rules, and the limit is %d", len(e.Value.Items), maxRules)
		default:
			list = e.Value.Items
		}
	}
	return list, keepBuiltin, nil
}

// rule returns a new rule, or the earlier one of that name with the fields
// that are given replaced.
func (f file) rule(node *yamlfile.Node, earlier []*Rule) (*Rule, error) {
	r := &Rule{Policy: window.Policy{Threshold: 1, Severity: alert.Warning, Receivers: f.receivers}}
	if i := slices.IndexFunc(node.Entries, func(e yamlfile.Entry) bool { return e.Key == "name" }); i >= 0 {
		r.Name = strings.TrimSpace(node.Entries[i].Value.Text)
	}
	if !validName.MatchString(r.Name) {
		return nil, f.Errorf(node.Line, `a rule needs a name of at most 63 letters, digits, dots, dashes and underscores, as in "- name: mass-delete"`)
	}
	if i := slices.IndexFunc(earlier, func(other *Rule) bool { return other.Name == r.Name }); i >= 0 {
		r = earlier[i]
	} else if err := r.setGroupBy([]string{"storeId", "actorId"}); err != nil {
		return nil, err
	}
	r.disabled = false
	for _, e := range node.Entries {
		if err := r.set(e.Key, e.Value, f.receivers); err != nil {
			return nil, f.Errorf(lineOf(err, e), "rule %s: %s: %w", r.Name, e.Name, err)
		}
	}
	switch {
	case r.condition == nil:
		return nil, f.Errorf(node.Line, "rule %s has no condition, and there is no built-in rule of that name", r.Name)
	case r.Threshold > 1 && r.Window == 0:
		return nil, f.Errorf(node.Line, "rule %s has a threshold above 1, so it needs a window, such as 5m", r.Name)
	}
	if !r.hasCooldown {
		r.Cooldown = r.Window
	}
	return r, nil
}

// lineOf returns the line of the file for an error. For a syntax error in a
// condition, that is the line within the condition, unless YAML has joined the
// condition's lines.
func lineOf(err error, e yamlfile.Entry) int {
	if syntax, ok := errors.AsType[*condition.SyntaxError](err); ok && e.Value.KeepsLines {
		return e.Value.Line + syntax.Line
	}
	return e.Line
}

// Warnings describes what keeps valid rules from firing as they seem to.
func Warnings(rules []*Rule) (warnings []string) {
	for _, r := range rules {
		for _, warning := range r.condition.Warnings() {
			warnings = append(warnings, fmt.Sprintf("rule %s: condition: %s", r.Name, warning))
		}
		for _, field := range r.GroupBy {
			if r.Threshold > 1 && (field == r.Distinct || field == "eventId") {
				warnings = append(warnings, fmt.Sprintf("rule %s never fires: with %s in group_by, no group can count past 1", r.Name, field))
			}
		}
	}
	return warnings
}

// Match reports whether the rule counts an event. If so, it returns the event's
// values of GroupBy, appended to values, and of Distinct.
func (r *Rule) Match(e *event.Event, values []string) (_ []string, distinct string, ok bool, err error) {
	// No rule sees the trail's record of an alert, which could raise an alert in turn.
	if isOwn := e.StoreID == ownstore.ID; isOwn != r.watchesTrail || isOwn && e.Action == trail.AlertFired {
		return values, "", false, nil
	}
	if ok, err = r.condition.Match(e); !ok {
		return values, "", false, err
	}
	if r.distinctValue != nil {
		if distinct = r.distinctValue(e); distinct == "" {
			return values, "", false, nil
		}
	}
	for _, read := range r.groupValues {
		values = append(values, read(e))
	}
	return values, distinct, true, nil
}
