package compat_test

import (
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"os/exec"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/auditpipe/auditpipe/internal/testenv"
)

const module = "github.com/auditpipe/auditpipe/"

var publicFolders = []string{"./audit/...", "./consumer/...", "./erasure/...", "./event/...", "./gen/...", "./sinks/..."}

// publicGoAPI reads the compiler's export data, which the build cache already holds.
func publicGoAPI(t *testing.T) (lines []string) {
	testenv.Binary(t) // makes go test's cached result depend on the sources
	cmd := exec.Command("go", append([]string{"list", "-export", "-f", "{{.ImportPath}} {{.Export}}"}, publicFolders...)...)
	cmd.Dir, cmd.Stderr = testenv.Root(t), os.Stderr
	output, err := cmd.Output()
	must(t, err)
	files := map[string]string{}
	for line := range strings.Lines(string(output)) {
		if path, file, _ := strings.Cut(strings.TrimSpace(line), " "); file != "" && !strings.Contains(path, "/internal") {
			files[path] = file
		}
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(files[path]) })
	for _, path := range slices.Sorted(maps.Keys(files)) {
		pkg, err := compiled.Import(path)
		must(t, err)
		lines = append(lines, describePackage(pkg)...)
	}
	return lines
}

// describePackage gives a line for each thing that another module's code can rely on.
func describePackage(pkg *types.Package) (lines []string) {
	for _, name := range pkg.Scope().Names() {
		object := pkg.Scope().Lookup(name)
		if !object.Exported() {
			continue
		}
		var facts []string
		switch object := object.(type) {
		case *types.Const:
			facts = []string{fmt.Sprintf("const %s = %s", spell(object.Type()), object.Val().ExactString())}
		case *types.Var:
			facts = []string{"var " + spell(object.Type())}
		case *types.Func:
			facts = []string{spell(object.Type())}
		case *types.TypeName:
			facts = describeType(object.Type())
		}
		for _, fact := range facts {
			lines = append(lines, fmt.Sprintf("%s.%s: %s", qualify(pkg), name, fact))
		}
	}
	return lines
}

func describeType(of types.Type) (facts []string) {
	if alias, ok := of.(*types.Alias); ok && !strings.Contains(spell(alias.Rhs()), "internal/") {
		return []string{"= " + spell(alias.Rhs())}
	}
	var methods []string
	sealed := false
	for prefix, receiver := range map[string]types.Type{"method ": of, "pointer method ": types.NewPointer(of)} {
		for method := range types.NewMethodSet(receiver).Methods() {
			// A method on internal types is of no use to another module.
			usable := method.Obj().Exported() && !strings.Contains(spell(method.Type()), "internal/")
			if sealed = sealed || !usable; usable {
				methods = append(methods, prefix+method.Obj().Name()+strings.TrimPrefix(spell(method.Type()), "func"))
			}
		}
	}
	slices.Sort(methods)
	switch under := of.Underlying().(type) {
	case *types.Interface:
		if !sealed { // Others implement it, so a further method breaks them.
			return []string{"interface with only " + strings.Join(methods, "; ")}
		}
		facts = []string{"interface"}
	case *types.Struct:
		facts = append([]string{"struct"}, describeFields("", under)...)
		if types.Comparable(of) && len(facts) > 1 {
			facts = append(facts, "comparable")
		}
	default:
		facts = []string{"type " + spell(under)}
	}
	return append(facts, methods...)
}

// describeFields goes into the structs of internal packages, which have no listing of their own.
func describeFields(prefix string, of *types.Struct) (facts []string) {
	for i := range of.NumFields() {
		field := of.Field(i)
		inner, isStruct := field.Type().Underlying().(*types.Struct)
		switch {
		case isStruct && field.Embedded() && !field.Exported():
			facts = append(facts, describeFields(prefix, inner)...)
		case !field.Exported():
		case isStruct && strings.Contains(spell(field.Type()), "internal/"):
			facts = append(facts, describeFields(prefix+field.Name()+".", inner)...)
		default:
			fact := "field " + prefix + field.Name() + " " + spell(field.Type())
			if name, _, _ := strings.Cut(reflect.StructTag(of.Tag(i)).Get("json"), ","); name != "" {
				fact += ", in JSON " + name
			}
			facts = append(facts, fact)
		}
	}
	return facts
}

// parameterName matches the names in a signature, which callers cannot depend on.
var parameterName = regexp.MustCompile(`(\(|, )(chan |\w+ )`)

func spell(of types.Type) string {
	return parameterName.ReplaceAllStringFunc(types.TypeString(of, qualify), func(match string) string {
		if parts := parameterName.FindStringSubmatch(match); parts[2] != "chan " {
			return parts[1]
		}
		return match
	})
}

func qualify(pkg *types.Package) string { return strings.TrimPrefix(pkg.Path(), module) }

func TestTheGoCheckTellsBreakingChangesFromHarmlessOnes(t *testing.T) {
	const released = `package p
		const Limit = 8
		type Sink interface{ Write(batch []byte) error }
		type Options struct{ Name string; size int }
		func (o Options) Check() error { return nil }
		func New(options Options, sink Sink) error { return nil }`
	describe := func(source string) []string {
		files := token.NewFileSet()
		file, err := parser.ParseFile(files, "p.go", source, 0)
		must(t, err)
		pkg, err := new(types.Config).Check("p", files, []*ast.File{file}, nil)
		must(t, err)
		return describePackage(pkg)
	}
	for _, change := range []struct {
		old, new string
		breaks   bool
	}{
		{"func New", "func Open", true},
		{"sink Sink", "sink Sink, more ...int", true},
		{"Name string", "Name []byte", true},
		{"Name string", "name string", true},
		{"size int", "size []int", true},
		{"o Options", "o *Options", true},
		{"error }", "error; Close() }", true},
		{"= 8", "= 4", true},
		{"size int", "Size, count int", false},
		{"sink Sink", "to Sink", false},
		{"batch []byte", "[]byte", false},
		{"const Limit", "func (*Options) Fill() {}\nconst Limit", false},
	} {
		gone := without(describe(released), describe(strings.Replace(released, change.old, change.new, 1)))
		if len(gone) > 0 != change.breaks {
			t.Errorf("from %q to %q, the check misses %q", change.old, change.new, gone)
		}
	}
}
