package snapshot

import (
	"bytes"
	"encoding"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"unicode/utf8"
)

const (
	// maxMarshalled is the most of a marshaller's JSON that is parsed to be cut down.
	maxMarshalled = 8 << 20
	// maxInspected bounds the values looked at in one attempt on marshallers' behalf.
	maxInspected = 1 << 20
)

var (
	jsonMarshaler = reflect.TypeFor[json.Marshaler]()
	textMarshaler = reflect.TypeFor[encoding.TextMarshaler]()
	errorType     = reflect.TypeFor[error]()

	errPanicked = errors.New("the marshaller panicked")
)

// marshals reports whether a type writes itself. A pointer or an interface
// leaves that to what it holds.
func marshals(t reflect.Type) bool {
	pointer := reflect.PointerTo(t)
	return pointer.Implements(jsonMarshaler) || pointer.Implements(textMarshaler) || pointer.Implements(errorType)
}

// marshalled calls a type's marshaller only on a value in which it can find no
// hidden field. Where it could, the exported fields are read in its place.
func (p planner) marshalled(t reflect.Type) writeFunc {
	plainly := p.byKind(t)
	if t.Kind() == reflect.Struct && len(candidates(t)) == 0 && !declaresHidden(t) {
		plainly = func(w *writer, _ reflect.Value) { w.mark(withheld) }
	}
	return func(w *writer, v reflect.Value) {
		switch found := w.inspect(v, 0); {
		case found == hiding || found == endless:
			plainly(w, v)
		case found == opaque || !v.CanInterface():
			w.mark(withheld)
		default:
			w.marshal(addressOf(v).Interface())
		}
	}
}

func declaresHidden(t reflect.Type) bool {
	return slices.ContainsFunc(slices.Collect(t.Fields()), isHidden)
}

func (w *writer) marshal(value any) {
	var out []byte
	var err error
	marshaler, isJSON := value.(json.Marshaler)
	if isJSON {
		out, err = safely(marshaler.MarshalJSON)
	} else if marshaler, ok := value.(encoding.TextMarshaler); ok {
		out, err = safely(marshaler.MarshalText)
	} else {
		out, err = safely(func() ([]byte, error) { return []byte(value.(error).Error()), nil })
	}
	switch {
	case err != nil:
		w.mark(marshalFailed) // the error may quote the value
	case !isJSON:
		w.text(string(out))
	case len(out) > maxMarshalled:
		w.mark(tooLarge)
	default:
		w.json(out)
	}
}

// json goes through values, so that denied keys and limits hold inside it too.
func (w *writer) json(text []byte) {
	var value any
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if decoder.Decode(&value) != nil || len(bytes.TrimSpace(text[decoder.InputOffset():])) > 0 {
		w.mark(marshalFailed)
		return
	}
	if !utf8.Valid(text) {
		w.flag(invalidText)
	}
	w.dynamic(value)
}

func (w *writer) marshalKey(v reflect.Value) (text string, problem flaw, ok bool) {
	if w.inspect(v, 0) != clean {
		return "", withheld, false
	}
	if !v.Type().Implements(textMarshaler) {
		v = addressOf(v)
	}
	out, err := safely(func() ([]byte, error) { return v.Interface().(encoding.TextMarshaler).MarshalText() })
	return string(out), marshalFailed, err == nil
}

func safely(marshal func() ([]byte, error)) (out []byte, err error) {
	defer func() {
		if recover() != nil {
			err = errPanicked
		}
	}()
	return marshal()
}

// reach is what a type's own code can get at, through unexported fields too.
type reach struct {
	hidden bool // a hidden field, or a protobuf message
	open   bool // more than the type tells: an interface, a function or itself
	locked bool // something from package sync, so others may be writing
}

func (e *Encoder) reachOf(t reflect.Type) reach {
	if known, ok := e.reaches.Load(t); ok {
		return known.(reach)
	}
	var r reach
	r.add(t, map[reflect.Type]bool{})
	e.reaches.Store(t, r)
	return r
}

// add takes in t. Visiting holds every type seen, and is true for those under way.
func (r *reach) add(t reflect.Type, visiting map[reflect.Type]bool) {
	if underWay, seen := visiting[t]; seen {
		r.open = r.open || underWay
		return
	}
	visiting[t] = true
	defer func() { visiting[t] = false }()
	switch t.Kind() {
	case reflect.Interface, reflect.Func, reflect.Chan, reflect.UnsafePointer:
		r.open = true
	case reflect.Map:
		r.add(t.Key(), visiting)
		r.add(t.Elem(), visiting)
	case reflect.Pointer, reflect.Slice, reflect.Array:
		r.add(t.Elem(), visiting)
	case reflect.Struct:
		if isMessage(t) || declaresHidden(t) {
			r.hidden = true
			return
		}
		r.locked = r.locked || t.PkgPath() == "sync" || t.PkgPath() == "sync/atomic"
		for f := range t.Fields() {
			r.add(f.Type, visiting)
		}
	}
}

// finding is what inspect makes of a value.
type finding int

const (
	clean   finding = iota
	hiding          // it holds a hidden field
	endless         // it has a cycle, on which a marshaller may overflow the stack
	opaque          // it cannot be seen through
)

// inspect returns the first reason why v's marshaller must not be called.
func (w *writer) inspect(v reflect.Value, depth int) finding {
	r := w.reachOf(v.Type())
	switch w.inspected++; {
	case r.hidden:
		return hiding
	case !r.open:
		return clean
	case r.locked || w.inspected > maxInspected:
		return opaque
	case depth > maxPath:
		return endless
	}
	found := clean
	switch v.Kind() {
	case reflect.Interface, reflect.Pointer:
		if !v.IsNil() {
			found = w.inspect(v.Elem(), depth+1)
		}
	case reflect.Struct:
		for i := 0; i < v.NumField() && found == clean; i++ {
			found = w.inspect(v.Field(i), depth+1)
		}
	case reflect.Slice, reflect.Array:
		for i := 0; i < v.Len() && found == clean; i++ {
			found = w.inspect(v.Index(i), depth+1)
		}
	case reflect.Map:
		for iter := v.MapRange(); found == clean && iter.Next(); {
			found = max(w.inspect(iter.Key(), depth+1), w.inspect(iter.Value(), depth+1))
		}
	default:
		if !v.IsZero() {
			found = opaque
		}
	}
	return found
}
