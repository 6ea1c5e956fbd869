// Package squidconf reads a squid.conf, writes the lines that join catalyst to
// it, and checks the result. It never changes a file.
package squidconf

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/catalyst/catalyst/internal/base/textfile"
)

const (
	maxDepth   = 16 // Squid has the same limit on nested includes.
	maxWorkers = 128
)

// Read reads a configuration with all that it includes.
func Read(path string) (*Config, error) {
	c := &Config{path: path}
	// Each process evaluates the file for itself. Number 0 is the master, or a Squid run with -N.
	for process := 0; process <= c.workers(); process++ {
		r := &reader{process: process}
		if err := r.file(path, 0); err != nil {
			return nil, err
		}
		c.processes = append(c.processes, r.found)
	}
	if len(c.processes[0]) == 0 && len(c.processes[1]) == 0 {
		return nil, fmt.Errorf("%s holds no directive: name Squid's configuration file", path)
	}
	return c, nil
}

type reader struct {
	process int
	own     bool // own is true between the marks around generated lines.
	found   directives
}

func (r *reader) file(path string, depth int) error {
	text, err := textfile.ReadBytes(path)
	if err != nil {
		return err
	}
	var open conditions
	var joined string
	var number, start int
	for line := range strings.Lines(text + "\n\n") {
		number++
		line = strings.TrimSpace(line)
		if strings.HasPrefix(line, "#") {
			r.own = strings.HasPrefix(line, beginMark) || r.own && !strings.HasPrefix(line, endMark)
			continue
		}
		if joined == "" {
			start = number
		}
		var continues bool
		joined, continues = strings.CutSuffix(joined+line, `\`)
		if continues {
			continue
		}
		d := r.parse(joined)
		d.file, d.line, joined = path, start, ""
		if err := r.take(d, &open, depth); err != nil {
			return fmt.Errorf("%s: %w", d.at(), err)
		}
	}
	if len(open) > 0 {
		return fmt.Errorf("%s: an if has no endif", path)
	}
	return nil
}

func (r *reader) parse(line string) directive {
	if strings.Contains(line, "${") {
		line = strings.NewReplacer("${process_number}", strconv.Itoa(r.process), "${service_name}", "squid", "${process_name}",
			"squid").Replace(line)
	}
	words := split(line)
	if len(words) == 0 {
		return directive{}
	}
	d := directive{name: currentName(words[0]), args: words[1:], text: line}
	// A policy that someone has added between our marks is still theirs.
	d.own = r.own && (!isPolicy(d.name) || strings.Contains(strings.ToLower(strings.Join(d.args, " ")), "catalyst") || d.has("!all"))
	return d
}

func (r *reader) take(d directive, open *conditions, depth int) error {
	switch {
	case d.name == "if" || d.name == "else" || d.name == "endif":
		return open.step(d)
	case d.name == "" || slices.Contains(*open, false):
	case d.name == "acl" && d.arg(1) == "src":
		r.found = append(r.found, withListedValues(d))
	case d.name != "include":
		r.found = append(r.found, d)
	case depth >= maxDepth:
		return errors.New("the includes form a loop")
	default:
		for _, pattern := range d.args {
			if err := r.include(pattern, d.file, depth+1); err != nil {
				return err
			}
		}
	}
	return nil
}

// withListedValues replaces each file name in an ACL with the values in that file. The name of an unreadable
// file stays, as a value that is not understood.
func withListedValues(acl directive) directive {
	args := slices.Clone(acl.args[:2])
	for _, value := range acl.args[2:] {
		text := value
		if info, err := os.Stat(value); err == nil && info.Mode().IsRegular() && strings.Contains(acl.text, `"`+value+`"`) {
			listed, _ := textfile.ReadBytes(value)
			text = cmp.Or(listed, value)
		}
		for line := range strings.Lines(text) {
			args = append(args, split(strings.TrimSpace(line))...)
		}
	}
	acl.args = args
	return acl
}

// include reads the files that match a pattern. A relative one is tried in the including file's folder, and
// then in the working directory, where Squid looks.
func (r *reader) include(pattern, from string, depth int) error {
	paths, err := filepath.Glob(filepath.Join(filepath.Dir(from), pattern))
	if filepath.IsAbs(pattern) || len(paths) == 0 {
		paths, err = filepath.Glob(pattern)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", pattern, err)
	}
	if len(paths) == 0 && !strings.ContainsAny(pattern, "*?[") {
		paths = []string{pattern} // Reading the missing file gives the error.
	} else if _, err := os.ReadDir(filepath.Dir(pattern)); len(paths) == 0 && errors.Is(err, fs.ErrPermission) {
		return err // An unreadable folder might hold a filter.
	}
	for _, path := range paths {
		if strings.HasPrefix(filepath.Base(path), ".") && !strings.HasPrefix(filepath.Base(pattern), ".") {
			continue // Like Squid's glob(3), skip hidden files.
		}
		if err := r.file(path, depth); err != nil {
			return err
		}
	}
	return nil
}

// conditions holds the truth of each open if.
type conditions []bool

func (c *conditions) step(d directive) error {
	last := len(*c) - 1
	switch condition := strings.Join(d.args, ""); {
	case d.name == "if":
		left, right, isEquation := strings.Cut(condition, "=")
		a, badA := strconv.Atoi(left)
		b, badB := strconv.Atoi(right)
		if condition != "true" && condition != "false" && (!isEquation || badA != nil || badB != nil) {
			return errors.New("a condition is true, false or NUMBER = NUMBER")
		}
		*c = append(*c, condition == "true" || isEquation && a == b)
	case last < 0:
		return errors.New(d.name + " has no if")
	case d.name == "else":
		(*c)[last] = !(*c)[last]
	default:
		*c = (*c)[:last]
	}
	return nil
}

// split returns the words of a line without their quotes, up to any comment.
func split(line string) (words []string) {
	for {
		line = strings.TrimLeft(line, " \t")
		if line == "" || line[0] == '#' {
			return words
		}
		if quote := line[:1]; quote == `"` || quote == "'" {
			if word, rest, closed := strings.Cut(line[1:], quote); closed {
				words, line = append(words, word), rest
				continue
			}
		}
		end := strings.IndexAny(line+" ", " \t")
		words, line = append(words, line[:end]), line[end:]
	}
}

// currentName translates the older names that Squid still accepts.
func currentName(name string) string {
	switch name {
	case "redirect_program":
		return "url_rewrite_program"
	case "redirector_access":
		return "url_rewrite_access"
	case "storeurl_rewrite_program":
		return "store_id_program"
	case "http_access2":
		return "adapted_http_access"
	case "cache_access_log":
		return "access_log"
	case "no_cache":
		return "cache"
	case "udp_port":
		return "icp_port"
	case "ascii_port":
		return "http_port"
	case "icap_send_client_ip", "icap_uses_indirect_client", "icap_access":
		return "adaptation" + strings.TrimPrefix(name, "icap")
	case "icap_class":
		return "adaptation_service_set"
	case "header_access", "header_replace":
		return "request_" + name
	case "tcp_outgoing_ds", "tcp_outgoing_dscp":
		return "tcp_outgoing_tos"
	default:
		return name
	}
}
