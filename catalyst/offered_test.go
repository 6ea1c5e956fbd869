package main

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/operate/diagnose"
)

const module = "github.com/catalyst/catalyst/"

// Each file lists what one release offered. At a release, run this test with RELEASE set to its commit to write one.
func TestAllThatWasReleasedIsStillOffered(t *testing.T) {
	offered := slices.Concat(commandsAndKeys(), jsonFields(), metricNames(), goNames(t))
	slices.Sort(offered)
	if release := os.Getenv("RELEASE"); release != "" {
		text := strings.Join(slices.Compact(offered), "\n") + "\n"
		require.NoError(t, os.WriteFile("testdata/released/offered-"+release+".txt", []byte(text), 0o600))
	}
	eachRelease(t, "offered*.txt", func(t *testing.T, path string) {
		released := strings.Split(strings.TrimSpace(readFile(t, path)), "\n")
		require.Greater(t, len(released), 500)
		assert.Empty(t, slices.DeleteFunc(released, func(line string) bool { return slices.Contains(offered, line) }))
	})
}

func commandsAndKeys() (lines []string) {
	keys := map[string]bool{}
	for _, s := range config.Table() {
		keys[s.Name] = true
		lines = append(lines, fmt.Sprintf("setting %s, default %q, changed by %s", s.Name, s.Default, s.Change))
	}
	for name, c := range everyCommand(newApp().Commands) {
		settings := 0
		for _, f := range c.Flags {
			if keys[f.Names()[0]] {
				settings++
			} else {
				lines = append(lines, "flag "+name+" --"+f.Names()[0])
			}
		}
		lines = append(lines, "command "+name)
		if settings == len(keys) {
			lines = append(lines, "command "+name+" takes every setting")
		}
	}
	return lines
}

// jsonFields lists what the commands and routes print or take. Package bench is covered by its Go names.
func jsonFields() (lines []string) {
	for name, root := range map[string]reflect.Type{
		"status": reflect.TypeFor[admin.Status](), "explain": reflect.TypeFor[diagnose.Explanation](), "replay": reflect.TypeFor[bench.Report](),
		"set": reflect.TypeFor[admin.Changed](), "purge": reflect.TypeFor[admin.Purged](), "forget": reflect.TypeFor[admin.Subject](),
		"hoard": reflect.TypeFor[admin.Hoard](), "hoard-request": reflect.TypeFor[admin.HoardChange](),
		"sites": reflect.TypeFor[admin.Sites](),
		"rank":  reflect.TypeFor[predict.Explained](), "rank-request": reflect.TypeFor[admin.Page](),
	} {
		lines = append(lines, jsonPaths("json "+name, root)...)
	}
	return lines
}

func jsonPaths(path string, t reflect.Type) (lines []string) {
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return jsonPaths(path, t.Elem())
	case reflect.Struct:
		for f := range t.Fields() {
			name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
			switch {
			case f.Anonymous && name == "":
				lines = append(lines, jsonPaths(path, f.Type)...)
			case name == "" && f.IsExported():
				lines = append(lines, jsonPaths(path+"."+f.Name, f.Type)...)
			case name != "" && name != "-":
				lines = append(lines, jsonPaths(path+"."+name, f.Type)...)
			}
		}
	}
	if lines == nil {
		return []string{path + " " + t.Kind().String()}
	}
	return lines
}

func metricNames() (lines []string) {
	for _, family := range admin.Metrics(&admin.Status{}) {
		lines = append(lines, "metric "+family.Name+"{"+family.Label+"}")
	}
	return lines
}

// goNames lists the reasons, and what the public packages export, from the compiler's own data.
func goNames(t *testing.T) (lines []string) {
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		file, err := exec.CommandContext(t.Context(), "go", "list", "-export", "-f", "{{.Export}}", path).Output()
		require.NoError(t, err)
		return os.Open(strings.TrimSpace(string(file)))
	})
	reasons := reflect.TypeFor[reason.Reason]().PkgPath()
	for _, path := range []string{reasons, module + "bench", module + "fetcher", module + "icp", module + "parser", module + "squidconf"} {
		p, err := compiled.Import(path)
		require.NoError(t, err)
		for _, name := range p.Scope().Names() {
			o := p.Scope().Lookup(name)
			if c, isConstant := o.(*types.Const); path == reasons && isConstant {
				lines = append(lines, "reason "+c.Val().ExactString())
			} else if path != reasons && o.Exported() {
				lines = append(lines, describe("go "+p.Name()+"."+name, o)...)
			}
		}
	}
	return lines
}

func describe(name string, o types.Object) (lines []string) {
	if c, ok := o.(*types.Const); ok {
		return []string{name + " = " + c.Val().ExactString()}
	}
	if _, ok := o.(*types.TypeName); !ok {
		return []string{name + " " + typeText(o.Type())}
	}
	if s, ok := o.Type().Underlying().(*types.Struct); ok {
		for i := range s.NumFields() {
			if f := s.Field(i); f.Exported() {
				lines = append(lines, strings.TrimSpace(name+"."+f.Name()+" "+typeText(f.Type())+" "+s.Tag(i)))
			}
		}
	} else {
		name += " " + typeText(o.Type().Underlying())
	}
	for m := range types.NewMethodSet(types.NewPointer(o.Type())).Methods() {
		if m.Obj().Exported() {
			lines = append(lines, name+" method "+m.Obj().Name()+" "+typeText(m.Type()))
		}
	}
	return append(lines, name)
}

// typeText leaves out the names of parameters, which a program cannot depend on.
func typeText(t types.Type) string {
	f, ok := t.(*types.Signature)
	if !ok {
		return types.TypeString(t, (*types.Package).Name)
	}
	list := func(vars *types.Tuple) string {
		var texts []string
		for v := range vars.Variables() {
			texts = append(texts, typeText(v.Type()))
		}
		return "(" + strings.Join(texts, ", ") + ")"
	}
	return "func" + list(f.Params()) + " " + list(f.Results())
}
