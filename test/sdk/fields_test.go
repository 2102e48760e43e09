package sdk_test

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/auditpipe/auditpipe/audit"
	"github.com/auditpipe/auditpipe/event"
	"github.com/auditpipe/auditpipe/gen/auditv1"
	"github.com/auditpipe/auditpipe/internal/eventfield"
	"github.com/auditpipe/auditpipe/internal/ledger"
)

const (
	tableFile = "internal/eventfield/table.go"
	protoFile = "proto/io/shopstar/audit/v1/events.proto"
)

var fields = eventfield.Of[event.Event]()

// readFiles returns the files that match a pattern under the repository's root, joined.
func readFiles(t *testing.T, pattern string) (text string) {
	t.Helper()
	paths, err := filepath.Glob("../../" + pattern)
	if err != nil || len(paths) == 0 {
		t.Fatalf("no file matches %s: %v", pattern, err)
	}
	for _, path := range paths {
		content, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		text += string(content)
	}
	return text
}

func TestTheTableMatchesTheProto(t *testing.T) {
	inProto := new(auditv1.AuditEvent).ProtoReflect().Descriptor().Fields()
	for i := range inProto.Len() {
		if f := inProto.Get(i); int(f.Number()) >= len(eventfield.Table) {
			t.Errorf("add the proto's field %s to %s", f.Name(), tableFile)
		}
	}
	for number := 1; number < len(eventfield.Table); number++ {
		spec, f := eventfield.Table[number], inProto.ByNumber(protoreflect.FieldNumber(number))
		if f == nil || string(f.Name()) != spec.Name {
			t.Errorf("add %s = %d to %s, and generate the code again", spec.Name, number, protoFile)
			continue
		}
		var values []string
		for i := 0; f.Enum() != nil && i < f.Enum().Values().Len(); i++ {
			name := f.Enum().Values().ByNumber(protoreflect.EnumNumber(i)).Name()
			values = append(values, strings.TrimPrefix(string(name), strings.ToUpper(spec.Name)+"_"))
		}
		isString := f.Kind() == protoreflect.StringKind && !f.IsList()
		if isString != spec.Kind.IsProtoString() || f.IsList() != (spec.Kind == eventfield.List) || !slices.Equal(values, spec.Values) {
			t.Errorf("the Kind or the Values of %s in %s differ from the proto", spec.Name, tableFile)
		}
	}
}

func TestTheTableMatchesEvent(t *testing.T) {
	for member := range reflect.TypeFor[event.Event]().Fields() {
		isListed := slices.ContainsFunc(eventfield.Table[:], func(spec eventfield.Spec) bool { return spec.GoName == member.Name })
		if !isListed && member.Name != "Repairs" && member.Name != "Removed" {
			t.Errorf("add Event.%s to %s", member.Name, tableFile)
		}
	}
	for _, spec := range eventfield.Table[1:] {
		if !slices.ContainsFunc(fields, func(f *eventfield.Field[event.Event]) bool { return f.Name == spec.Name }) {
			t.Errorf("add %s to Event in event/event.go, with the Go type of its Kind", spec.GoName)
		}
	}
}

func TestTheSDKCanSendEveryField(t *testing.T) {
	// The SDK takes these fields under other names or types, or from the context.
	sendable := []int{
		eventfield.EventID, eventfield.StoreID, eventfield.ServiceName, eventfield.TraceID,
		eventfield.ActorID, eventfield.ActorType, eventfield.ActorRoles, eventfield.ImpersonatedBy, eventfield.IPAddress, eventfield.UserAgent,
		eventfield.BeforeState, eventfield.AfterState, eventfield.Metadata,
	}
	for _, f := range eventfield.Of[audit.Event]() {
		sendable = append(sendable, f.Number)
	}
	for _, f := range fields {
		if !slices.Contains(sendable, f.Number) {
			t.Errorf("add %s to Event in audit/message.go", f.GoName)
		}
	}
}

func TestTheLeafCoversEveryField(t *testing.T) {
	leaf := func(e event.Event) []byte {
		entry := (&ledger.Row{Event: e}).Entry()
		return entry.Leaf(e.StoreID)
	}
	for _, f := range fields {
		var changed event.Event
		switch f.Kind {
		case eventfield.UUID:
			f.UUID(&changed)[0] = 1
		case eventfield.Time:
			*f.Time(&changed) = time.Unix(1, 0)
		case eventfield.Snapshot:
			*f.Snapshot(&changed) = []byte("{}")
		case eventfield.List:
			*f.List(&changed) = []string{"a"}
		default:
			*f.Text(&changed) = "a"
		}
		if bytes.Equal(leaf(changed), leaf(event.Event{})) {
			t.Errorf("%s could be altered unnoticed: hash it in both formats in internal/ledger, leaving the hashes of stored events as they are", f.GoName)
		}
	}
}

func TestFilesInOtherLanguagesNameEveryField(t *testing.T) {
	_, eventSchema, _ := strings.Cut(readFiles(t, "internal/api/openapi.yaml"), "\n    Event:\n")
	eventSchema, _, _ = strings.Cut(eventSchema, "\n\n")
	for _, f := range fields {
		if !strings.Contains(eventSchema, "\n        "+f.JSONName+":") {
			t.Errorf("add %s to the schema Event in internal/api/openapi.yaml", f.JSONName)
		}
		if !regexp.MustCompile(`\b` + f.Name + `\s+(text|uuid|jsonb|timestamptz)\b`).MatchString(readFiles(t, "internal/database/migrations/*.sql")) {
			t.Errorf("add the column %s to audit_events, in a new file in internal/database/migrations", f.Name)
		}
		for _, verifier := range []string{"internal/api/ui/static/verify.js", "examples/verifier/verify.py"} {
			if !regexp.MustCompile(`\b` + f.JSONName + `\b`).MatchString(readFiles(t, verifier)) {
				t.Errorf("hash %s in %s as internal/ledger/leaf.go does", f.JSONName, verifier)
			}
		}
	}
}

func TestAnAccessorRefusesAFieldOfAnotherKind(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("a UUID was handed out as a string")
		}
	}()
	fields[0].Text(new(event.Event))
}
