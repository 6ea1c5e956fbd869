package accesslog

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// MaxLine is the longest line that is read. Squid's own limit on a request head is as large.
const MaxLine = 64 << 10

type field struct {
	code    string
	set     setter // The setter is nil if catalyst does not use the field.
	quoted  bool   // The value is escaped with backslashes.
	unquote *strings.Replacer
	escaped bool   // The value is escaped with percent signs.
	spaces  int    // The value holds this many spaces.
	digits  int    // If no text parts the field from the next, that one has so many digits.
	then    string // then is the literal text that comes before the next field.
}

// Format parses the lines of one logformat. It is safe for concurrent use.
type Format struct {
	prefix    string
	errPrefix error // errPrefix is made once, since each line of a log may be tried with several formats.
	fields    []field
}

// Compile reads the specification of a logformat directive.
func Compile(spec string) (*Format, error) {
	// A token is: % [encoding] [width] [{argument}] [namespace::] code [{argument}].
	token := regexp.MustCompile(`%%|%(["\['#/]?)-?(\d*)(?:\.\d+)?(?:\{([^}]*)\})?(?:[a-z]+::)?([<>]?[A-Za-z_]+)(?:\{([^}]*)\})?`)
	spec = strings.TrimSpace(spec)
	f, known := &Format{}, codes()
	unquote := strings.NewReplacer(`\"`, `"`, `\\`, `\`, `\t`, "\t", `\r`, " ", `\n`, " ")
	literal, inQuotes := &f.prefix, false
	for spec != "" {
		at := token.FindStringIndex(spec)
		if at == nil {
			*literal += spec
			break
		}
		*literal += spec[:at[0]]
		inQuotes = inQuotes != (strings.Count(spec[:at[0]], `"`)%2 == 1)
		m := token.FindStringSubmatch(spec[at[0]:])
		spec = spec[at[1]:]
		if m[0] == "%%" {
			*literal += "%"
			continue
		}
		encoding, width, code, argument := m[1], m[2], m[4], m[3]+m[5]
		if short := codeAtStart(code); m[5] == "" { // Squid takes the rest for literal text, as the Z in %tgZ.
			code, spec = short, code[len(short):]+spec
		}
		if len(f.fields) > 0 && *literal == "" {
			digits := map[string]int{"tu": 3, ">Hs": 3, "<Hs": 3, "Hs": 3}[code]
			if digits == 0 || width != "03" {
				return nil, fmt.Errorf("nothing separates %s from the field before it", m[0])
			}
			f.fields[len(f.fields)-1].digits = digits
		}
		fl, err := newField(known, code, argument)
		if err != nil {
			return nil, err
		}
		fl.quoted, fl.unquote = encoding == `"` || encoding == "" && inQuotes, unquote
		fl.escaped = encoding == "#" || !fl.quoted && encoding != "'" && strings.Contains(fl.code, " ") && fl.code != ">h referer"
		f.fields = append(f.fields, fl)
		literal = &f.fields[len(f.fields)-1].then
	}
	if !f.Has("ru", ">ru") || !f.Has("ts", "tS", "tl", "tg") {
		return nil, errors.New("a log format needs a time (%ts, %tS, %tl or %tg) and a URL (%ru or %>ru)")
	}
	f.errPrefix = fmt.Errorf("it does not start with %q", f.prefix)
	return f, nil
}

// codeAtStart returns the code with which a word starts, if that is one of a time or a size, which are often followed
// by a unit. Otherwise it returns the word.
func codeAtStart(word string) string {
	for _, code := range []string{"ts", "tu", "tS", "tl", "tg", "tr", "<st", ">st", "st"} {
		if strings.HasPrefix(word, code) && !strings.Contains(word, "_") {
			return code
		}
	}
	return word
}

func newField(known map[string]setter, code, argument string) (fl field, err error) {
	fl.code = code
	switch code {
	case "tl":
		fl.set, fl.spaces, err = timeSetter(cmp.Or(argument, "%d/%b/%Y:%H:%M:%S %z"))
	case "tg":
		fl.set, fl.spaces, err = timeSetter(cmp.Or(argument, "%d/%b/%Y:%H:%M:%S"))
	case ">h", ">ha", "<h", "<last_h", "note":
		fl.code = strings.TrimSuffix(code, "a") + " " + strings.ToLower(argument)
		fallthrough
	default:
		fl.set = known[fl.code]
	}
	return fl, err
}

// Has reports whether the format has any of the codes. A header's code is written as in ">h referer".
func (f *Format) Has(codes ...string) bool {
	return slices.ContainsFunc(f.fields, func(fl field) bool { return slices.Contains(codes, fl.code) })
}

// NamesClient reports whether the format has a field from which the client is read.
func (f *Format) NamesClient() bool {
	return slices.ContainsFunc(f.fields, func(fl field) bool {
		var r Record
		return fl.set != nil && fl.set(&r, "192.0.2.1") == nil && r.Client.IsValid()
	})
}

// Parse reads a line that has no line ending. The record's strings point into the line.
func (f *Format) Parse(line string) (*Record, error) { return f.parse(line, false) }

// ParseStart reads as much as there is of a line that was cut short. For the rest, it assumes what is least favourable to
// serving from a cache: the request had cookies, and the response set one.
func (f *Format) ParseStart(line string) (*Record, error) {
	r, err := f.parse(line, true)
	if err == nil {
		r.Cut, r.Cookie, r.HarmlessCookies, r.SetCookie = true, true, false, true
	}
	return r, err
}

func (f *Format) parse(line string, cut bool) (*Record, error) {
	rest, ok := strings.CutPrefix(line, f.prefix)
	if !ok {
		return nil, f.errPrefix
	}
	r := &Record{}
	for i := range f.fields {
		fl := &f.fields[i]
		text, after, ok := fl.cut(rest)
		if fl.digits > 0 {
			text, _, ok = f.fields[i+1].cut(rest)
			end := max(len(text)-fl.digits, 0)
			text, after = text[:end], rest[len(rest)-len(strings.TrimLeft(rest, " "))+end:]
		}
		if !ok && cut {
			if fl.code == ">ru" { // The start of a URL still names its site.
				r.Target = rest
			}
			break
		}
		if rest = after; !ok {
			return nil, fmt.Errorf("%q is missing after %%%s", fl.then, fl.code)
		}
		if fl.set != nil && text != "-" && fl.set(r, fl.decode(text)) != nil {
			return nil, fmt.Errorf("%.40q is not a value of %%%s", text, fl.code)
		}
	}
	if r.Time.IsZero() || r.Target == "" {
		return nil, errors.New("it has no time or no URL")
	}
	r.URL, _ = weburl.Key(r.Target)
	return r, nil
}

// cut returns the field's text, and the rest of s after the literal that follows the field.
func (fl *field) cut(s string) (text, rest string, ok bool) {
	if fl.code == "<a" && strings.HasPrefix(s, " ") && fl.then == " " { // e2guardian leaves the peer empty.
		return "", s[1:], true
	}
	for !fl.quoted && s != "" && s[0] == ' ' { // Skip the padding.
		s = s[1:]
	}
	from := 0
	for range fl.spaces {
		from += 1 + strings.IndexByte(s[from:], ' ')
		from = len(s) - len(strings.TrimLeft(s[from:], " ")) // A day of the month may be padded.
	}
	if fl.then == "" {
		if end := strings.IndexByte(s[from:], ' '); end >= 0 {
			return s[:from+end], "", true
		}
		return s, "", true
	}
	for {
		at := strings.Index(s[from:], fl.then)
		if at < 0 {
			return "", "", false
		}
		text = s[:from+at]
		if !fl.quoted || (len(text)-len(strings.TrimRight(text, `\`)))%2 == 0 {
			return text, s[len(text)+len(fl.then):], true
		}
		from += at + 1
	}
}

func (fl *field) decode(text string) string {
	switch {
	case fl.escaped:
		return weburl.Unescape(text)
	case fl.quoted && strings.Contains(text, `\`):
		return fl.unquote.Replace(text)
	default:
		return text
	}
}
