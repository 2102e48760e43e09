package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

const (
	maxMistakes = 20
	// maxNodes and maxDepth stop aliases that multiply or contain themselves.
	maxNodes = 1_000_000
	maxDepth = 64
)

var (
	// plainName is a key that is safe to repeat. A missing space after a colon
	// makes a key of `password:hunter2`.
	plainName  = regexp.MustCompile(`^[A-Za-z_][\w.-]{0,39}$`)
	syntaxLine = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)
	anchorName = regexp.MustCompile(`anchor '.*'`)
)

// decoder walks YAML itself, because the library's errors quote values and
// know neither a setting's path nor the names beside it.
type decoder struct {
	// source names the file, or the variable, for errors.
	source   string
	numbered bool
	nodes    int
	gaveUp   bool
	mistakes []error
}

func decodeFile(path string, text []byte, into reflect.Value) error {
	return (&decoder{source: path, numbered: true}).document(text, "", into)
}

func (d *decoder) document(text []byte, path string, into reflect.Value) error {
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) {
			return fmt.Errorf("%s: the text is not UTF-8: save it as UTF-8", d.place(i+1))
		}
	}
	documents := yaml.NewDecoder(bytes.NewReader(text))
	for seen := false; ; {
		var document yaml.Node
		if err := documents.Decode(&document); errors.Is(err, io.EOF) {
			return errors.Join(d.mistakes...)
		} else if err != nil {
			return d.syntaxError(err)
		}
		if len(document.Content) == 0 || isNull(document.Content[0]) {
			continue
		}
		if seen {
			return fmt.Errorf("%s: a second YAML document starts here: remove the ---", d.place(document.Line))
		}
		seen = true
		d.value(document.Content[0], path, into, 0)
	}
}

func (d *decoder) syntaxError(err error) error {
	place, cause := d.source, err.Error()
	if match := syntaxLine.FindStringSubmatch(cause); match != nil {
		if cause = cause[len(match[0]):]; match[1] != "" && d.numbered {
			place += ":" + match[1]
		}
	}
	return fmt.Errorf("%s: not valid YAML: %s (indent with spaces, and quote a value that holds any of : # * & ! { } [ ])",
		place, anchorName.ReplaceAllString(cause, "anchor"))
}

func (d *decoder) place(line int) string {
	if d.numbered {
		return fmt.Sprintf("%s:%d", d.source, line)
	}
	return d.source
}

func (d *decoder) fail(at *yaml.Node, format string, arguments ...any) {
	if len(d.mistakes) < maxMistakes {
		d.mistakes = append(d.mistakes, errors.New(d.place(at.Line)+": "+fmt.Sprintf(format, arguments...)))
	}
}

// follow returns what a node stands for, or nil once aliases are out of hand.
func (d *decoder) follow(node *yaml.Node, depth int) *yaml.Node {
	if d.gaveUp {
		return nil
	}
	if d.nodes++; d.nodes > maxNodes || depth > maxDepth {
		d.gaveUp = true
		d.fail(node, "aliases expand past %d values or %d levels", maxNodes, maxDepth)
		return nil
	}
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

func (d *decoder) value(node *yaml.Node, path string, v reflect.Value, depth int) {
	if node = d.follow(node, depth); node == nil {
		return
	}
	// YAML takes a bare !word for a tag and &word for an anchor, which would
	// quietly leave a password empty.
	if !strings.HasPrefix(node.Tag, "!!") || node.Anchor != "" && isNull(node) {
		d.fail(node, "%s starts with ! or &: put it in quotes", path)
		return
	}
	if isNull(node) {
		return
	}
	v = reach(v)
	_, ownYAML := v.Addr().Interface().(yaml.Unmarshaler)
	plain := !readsItself(v.Type())
	switch {
	case ownYAML, v.Kind() == reflect.Interface:
		d.delegate(node, path, v)
	case node.Kind == yaml.MappingNode && plain && v.Kind() == reflect.Struct:
		d.section(node, path, v, depth)
	case node.Kind == yaml.MappingNode && plain && v.Kind() == reflect.Map:
		d.table(node, path, v, depth)
	case node.Kind == yaml.SequenceNode && plain && v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), len(node.Content), len(node.Content)))
		for i, item := range node.Content {
			if isNull(item) {
				d.fail(item, "%s[%d] is empty", path, i)
			}
			d.value(item, fmt.Sprintf("%s[%d]", path, i), v.Index(i), depth+1)
		}
	case path == "":
		d.fail(node, "the settings must be %s", shapeOf(v.Type()))
	case node.Kind != yaml.ScalarNode:
		d.fail(node, "%s must be %s", path, shapeOf(v.Type()))
	default:
		if err := setScalar(v, node.Value); err != nil {
			d.fail(node, "%s %v", path, err)
		}
	}
}

func (d *decoder) delegate(node *yaml.Node, path string, v reflect.Value) {
	err := node.Decode(v.Addr().Interface())
	if _, quotesValue := errors.AsType[*yaml.TypeError](err); quotesValue {
		d.fail(node, "%s has the wrong form", path)
	} else if err != nil {
		d.fail(node, "%s: %v", path, err)
	}
}

func (d *decoder) section(node *yaml.Node, path string, v reflect.Value, depth int) {
	fields := fieldsOf(v.Type())
	for _, e := range d.entries(node, path, depth) {
		at := slices.IndexFunc(fields, func(f field) bool { return f.name == e.key.Value })
		if at >= 0 {
			d.value(e.value, join(path, e.key.Value), v.FieldByIndex(fields[at].index), depth+1)
			continue
		}
		names := make([]string, len(fields))
		for i, f := range fields {
			names[i] = f.name
		}
		advice := "the names here are " + strings.Join(names, ", ")
		if name, edits := nearest(e.key.Value[:min(len(e.key.Value), 64)], names); name != "" && edits <= max(2, len(name)/3) {
			advice = "did you mean " + name + "?"
		}
		d.fail(e.key, "unknown setting %s: %s", join(path, e.name()), advice)
	}
}

func (d *decoder) table(node *yaml.Node, path string, v reflect.Value, depth int) {
	v.Set(reflect.MakeMap(v.Type()))
	for _, e := range d.entries(node, path, depth) {
		key, value := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
		d.value(e.key, join(path, e.name()), key, depth+1)
		d.value(e.value, join(path, e.name()), value, depth+1)
		v.SetMapIndex(key, value)
	}
}

type entry struct {
	key, value *yaml.Node
	// bare marks `b` in {password: a,b}, which is the rest of a value.
	bare bool
}

func (e entry) name() string {
	if e.bare || !plainName.MatchString(e.key.Value) {
		return "(name not shown)"
	}
	return e.key.Value
}

// entries lists a mapping's own entries, then those that << brings in and
// that it does not override.
func (d *decoder) entries(node *yaml.Node, path string, depth int) []entry {
	var (
		entries []entry
		merged  []*yaml.Node
		lines   = map[string]int{}
	)
	for pair := range slices.Chunk(node.Content, 2) {
		d.nodes++
		e := entry{pair[0], pair[1], node.Style == yaml.FlowStyle && isNull(pair[1])}
		switch line, doubled := lines[e.key.Value]; {
		case e.key.Tag == "!!merge" && e.value.Kind == yaml.SequenceNode:
			merged = append(merged, e.value.Content...)
		case e.key.Tag == "!!merge":
			merged = append(merged, e.value)
		case doubled:
			d.fail(e.key, "%s is set twice, here and on line %d", join(path, e.name()), line)
		default:
			lines[e.key.Value] = e.key.Line
			entries = append(entries, e)
		}
	}
	for _, source := range merged {
		if source = d.follow(source, depth); source == nil {
			break
		}
		if source.Kind != yaml.MappingNode {
			d.fail(source, "<< must name a mapping")
			continue
		}
		for _, e := range d.entries(source, path, depth+1) {
			if _, overridden := lines[e.key.Value]; !overridden {
				lines[e.key.Value] = e.key.Line
				entries = append(entries, e)
			}
		}
	}
	return entries
}
