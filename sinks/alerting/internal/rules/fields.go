package rules

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/internal/platform/yamlfile"
	"github.com/auditpipe/auditpipe/sinks/alerting/internal/alert"
	"github.com/auditpipe/auditpipe/sinks/alerting/internal/window"
	"github.com/auditpipe/auditpipe/sinks/internal/condition"
)

const (
	maxDuration    = 24 * time.Hour
	maxGroupBy     = 8
	maxDescription = 1000
	maxFieldName   = 200
)

// set reads one field of a rule.
func (r *Rule) set(field string, value *yamlfile.Node, receivers []string) (err error) {
	switch field {
	case "group_by":
		fields, err := names(value)
		if err != nil {
			return err
		}
		return r.setGroupBy(fields)
	case "receivers":
		return r.setReceivers(value, receivers)
	}
	text := strings.TrimSpace(value.Text)
	switch field {
	case "name":
	case "enabled":
		enabled, err := boolean(text)
		r.disabled = !enabled
		return err
	case "trail":
		r.watchesTrail, err = boolean(text)
	case "description":
		if r.Description = text; len(text) > maxDescription {
			err = fmt.Errorf("the limit is %d bytes", maxDescription)
		}
	case "condition":
		r.condition, err = condition.Compile(value.Text)
	case "threshold":
		if r.Threshold, err = strconv.Atoi(text); err != nil || r.Threshold < 1 || r.Threshold > window.MaxThreshold {
			err = fmt.Errorf("%q is not a whole number from 1 to %d", text, window.MaxThreshold)
		}
	case "distinct":
		if r.Distinct, r.distinctValue = text, nil; text != "" {
			r.distinctValue, err = reader(text)
		}
	case "window":
		r.Window, err = duration(text)
	case "cooldown":
		r.hasCooldown = true
		r.Cooldown, err = duration(text)
	case "severity":
		if r.Severity = strings.ToLower(text); !slices.Contains([]string{alert.Info, alert.Warning, alert.Critical}, r.Severity) {
			err = fmt.Errorf("%q is not info, warning or critical", text)
		}
	default:
		return errors.New("unknown field; a rule has name, enabled, description, condition, group_by, threshold, distinct, window, cooldown, severity, receivers and trail")
	}
	if value.Kind == yamlfile.List || value.Kind == yamlfile.Mapping {
		return errors.New("give one value, not a list or mapping; put text that begins with [ or { in quotes")
	}
	return err
}

func (r *Rule) setGroupBy(fields []string) error {
	if len(fields) > maxGroupBy {
		return fmt.Errorf("the limit is %d fields", maxGroupBy)
	}
	r.GroupBy, r.groupValues = fields, nil
	for _, field := range fields {
		read, err := reader(field)
		if err != nil {
			return err
		}
		r.groupValues = append(r.groupValues, read)
	}
	return nil
}

func (r *Rule) setReceivers(value *yamlfile.Node, known []string) (err error) {
	if r.Receivers, err = names(value); err != nil {
		return err
	}
	if len(r.Receivers) == 0 {
		return errors.New("name at least one, or leave the field out for all")
	}
	for _, name := range r.Receivers {
		if known != nil && !slices.Contains(known, name) {
			return fmt.Errorf("there is no receiver %q; the settings have %s", name, strings.Join(known, ", "))
		}
	}
	return nil
}

func reader(field string) (func(*event.Event) string, error) {
	if len(field) > maxFieldName {
		return nil, fmt.Errorf("a field's name is at most %d bytes", maxFieldName)
	}
	return condition.Field(field)
}

// names reads a list of names, or one name.
func names(value *yamlfile.Node) (list []string, err error) {
	items := []*yamlfile.Node{value}
	if value.Kind == yamlfile.List {
		items = value.Items
	}
	for _, item := range items {
		if item.Kind != yamlfile.Scalar {
			return nil, errors.New("give a list of names, such as [a, b]")
		}
		list = append(list, strings.TrimSpace(item.Text))
	}
	return list, nil
}

func boolean(text string) (bool, error) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, fmt.Errorf("%q is not true or false", text)
}

func duration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 || d > maxDuration {
		return 0, fmt.Errorf("%q is not a duration from 0s to 24h, such as 90s, 5m or 1h30m", text)
	}
	return d, nil
}
