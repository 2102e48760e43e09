// Package rules reads alert rules: the built-in ones, and a YAML file that
// tunes them and adds more. A file is taken whole or not at all, and every
// error names the file, the line and the cause.
package rules

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/condition"
	"github.com/auditpipe/auditpipe/internal/textfile"
	"github.com/auditpipe/auditpipe/sinks/alerting/internal/alert"
	"github.com/auditpipe/auditpipe/sinks/alerting/internal/window"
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
	rules, err := file{path: "built-in rules", receivers: receivers}.apply(builtin, nil)
	if err == nil {
		rules, err = file{path: path, receivers: receivers}.apply(text, rules)
	}
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(rules, func(r *Rule) bool { return r.disabled }), nil
}

// file is one rules file being read.
type file struct {
	path      string
	receivers []string
	lines     []string
}

// mistake is an error that already has its place.
type mistake struct {
	path  string
	line  int
	cause error
}

func (m *mistake) Error() string { return fmt.Sprintf("%s:%d: %v", m.path, m.line, m.cause) }

func (f file) at(node *yaml.Node, format string, args ...any) error {
	return &mistake{f.path, node.Line, fmt.Errorf(format, args...)}
}

// apply lays the file over the rules before it.
func (f file) apply(text []byte, rules []*Rule) ([]*Rule, error) {
	f.lines = strings.Split(string(text), "\n")
	if i := slices.IndexFunc(f.lines, func(line string) bool { return !utf8.ValidString(line) }); i >= 0 {
		return nil, &mistake{f.path, i + 1, errors.New("this is not UTF-8; save the file as UTF-8")}
	}
	root, err := f.document(text)
	if err != nil || root == nil {
		return rules, err
	}
	var list []*yaml.Node
	keepBuiltin := true
	err = f.eachField(root, "the file", func(key, value *yaml.Node) (err error) {
		switch {
		case key.Value == "builtin":
			if keepBuiltin, err = boolean(value); err != nil {
				return f.at(value, "builtin: %w", err)
			}
		case key.Value != "rules":
			return f.at(key, "unknown field %q; the file has rules and builtin", key.Value)
		case value.Kind != yaml.SequenceNode && !isNull(value):
			return f.at(value, "rules must be a list, each item beginning with \"- name:\"")
		case len(value.Content) > maxRules:
			return f.at(value, "there are %d rules, and the limit is %d", len(value.Content), maxRules)
		default:
			list = value.Content
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	for _, r := range rules {
		r.disabled = !keepBuiltin
	}
	lines := map[string]int{}
	var mistakes []error
	for _, node := range list {
		r, err := f.rule(resolve(node), rules)
		switch {
		case err != nil:
			mistakes = append(mistakes, err)
		case lines[r.Name] > 0:
			mistakes = append(mistakes, f.at(node, "rule %s is already on line %d", r.Name, lines[r.Name]))
		default:
			lines[r.Name] = node.Line
			if !slices.Contains(rules, r) {
				rules = append(rules, r)
			}
		}
	}
	return rules, errors.Join(mistakes...)
}

// document returns the file's one YAML document, or nil if it has none.
func (f file) document(text []byte) (root *yaml.Node, err error) {
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			// The library gives the line only in its text.
			cause, hasLine := strings.CutPrefix(strings.TrimPrefix(err.Error(), "yaml: "), "line ")
			if !hasLine {
				cause = " " + cause
			}
			return nil, fmt.Errorf("%s:%s (indent with spaces, and put a condition on the lines after \">-\")", f.path, cause)
		case len(document.Content) == 0 || isNull(document.Content[0]):
		case root != nil:
			return nil, f.at(&document, "a second YAML document begins here; put all rules in one list")
		default:
			root = document.Content[0]
		}
	}
}

func (f file) eachField(node *yaml.Node, what string, visit func(key, value *yaml.Node) error) error {
	if node.Kind != yaml.MappingNode {
		return f.at(node, "%s must be a mapping, as in \"rules:\" followed by \"- name: mass-delete\"", what)
	}
	seen := map[string]bool{}
	for pair := range slices.Chunk(node.Content, 2) {
		if seen[pair[0].Value] {
			return f.at(pair[0], "%s is set twice", pair[0].Value)
		}
		seen[pair[0].Value] = true
		if err := visit(pair[0], resolve(pair[1])); err != nil {
			return err
		}
	}
	return nil
}

// rule returns a new rule, or the earlier one of that name with the fields
// that are given replaced.
func (f file) rule(node *yaml.Node, earlier []*Rule) (*Rule, error) {
	r := &Rule{Policy: window.Policy{Threshold: 1, Severity: alert.Warning, Receivers: f.receivers}}
	err := f.eachField(node, "a rule", func(key, value *yaml.Node) error {
		if key.Value == "name" {
			r.Name = strings.TrimSpace(value.Value)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if !validName.MatchString(r.Name) {
		return nil, f.at(node, "a rule needs a name of at most 63 letters, digits, dots, dashes and underscores")
	}
	if i := slices.IndexFunc(earlier, func(other *Rule) bool { return other.Name == r.Name }); i >= 0 {
		r = earlier[i]
	} else if err := r.setGroupBy([]string{"storeId", "actorId"}); err != nil {
		return nil, err
	}
	r.disabled = false
	err = f.eachField(node, "a rule", func(key, value *yaml.Node) error {
		if key.Value == "condition" && (value.Kind != yaml.ScalarNode || f.isTagged(value)) {
			return f.at(key, `rule %s: condition: put the expression in quotes or on the lines after ">-"; YAML reads !, [ and { at its start as its own`, r.Name)
		}
		if err := r.set(key.Value, value, f.receivers); err != nil {
			return &mistake{f.path, lineOf(err, key, value), fmt.Errorf("rule %s: %s: %w", r.Name, key.Value, err)}
		}
		return nil
	})
	switch {
	case err != nil:
		return nil, err
	case r.condition == nil:
		return nil, f.at(node, "rule %s has no condition, and there is no built-in rule of that name", r.Name)
	case r.Threshold > 1 && r.Window == 0:
		return nil, f.at(node, "rule %s has a threshold above 1, so it needs a window, such as 5m", r.Name)
	}
	if !r.hasCooldown {
		r.Cooldown = r.Window
	}
	return r, nil
}

// isTagged reports whether a value begins with "!". YAML would drop that, and
// with it a negation, and for "! " its node keeps no trace.
func (f file) isTagged(value *yaml.Node) bool {
	if value.Line < 1 || value.Line > len(f.lines) {
		return false
	}
	line := []rune(f.lines[value.Line-1])
	return value.Column >= 1 && value.Column <= len(line) && line[value.Column-1] == '!'
}

// lineOf points into a condition where YAML has kept its lines.
func lineOf(err error, key, value *yaml.Node) int {
	if syntax, ok := errors.AsType[*condition.SyntaxError](err); ok && value.Style&yaml.LiteralStyle != 0 {
		return value.Line + syntax.Line
	}
	return key.Line
}

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool { return node.ShortTag() == "!!null" }

// Match reports whether the rule counts an event. If so, it returns the event's
// values of GroupBy, appended to values, and of Distinct.
func (r *Rule) Match(e *event.Event, values []string) (_ []string, distinct string, ok bool, err error) {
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
