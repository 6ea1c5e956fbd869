package logfiles

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// Format is a log format with a name to show in reports.
type Format struct {
	Name string
	*accesslog.Format
}

// formats returns the given format, or all the known ones if none is given. Each comes before any looser format that
// would also accept its lines.
func formats(given string) (all []Format, err error) {
	const common = `%>a %[ui %[un [%tl] "%rm %ru %rv" %>Hs %<st`
	const combined = common + ` "%{Referer}>h" "%{User-Agent}>h"`
	specs := [][2]string{
		{"feed", accesslog.FeedFormat(2, accesslog.OverICAP)}, {"feed", accesslog.FeedFormat(1, accesslog.OverICAP)},
		{"combined", combined + " %Ss:%Sh"}, {"combined", combined},
		{"common", common + " %Ss:%Sh"}, {"common", common},
		{"squid", "%ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm %ru %[un %Sh/%<a %mt"},
		{"referrer", "%ts.%03tu %>a %{Referer}>h %ru"},
	}
	given = regexp.MustCompile(`^\s*logformat\s+\S+\s+`).ReplaceAllString(given, "") // The whole squid.conf line may be given.
	if given != "" {
		// Squid writes a backslash as it is, unless the whole format was in quotes.
		specs = slices.Compact([][2]string{{"given", given}, {"given", strings.NewReplacer(`\t`, "\t", `\"`, `"`).Replace(given)}})
	}
	for _, spec := range specs {
		f, err := accesslog.Compile(spec[1])
		if err != nil {
			return nil, fmt.Errorf("--logformat: %w", err)
		}
		if !f.NamesClient() {
			return nil, errors.New("--logformat: it has no client, such as %>a, so visits could not be told apart")
		}
		all = append(all, Format{spec[0], f})
	}
	return all, nil
}

// parse returns a line's record and the index of its format.
func (s *Set) parse(line string) (r *accesslog.Record, format int, err error) {
	for i, f := range s.formats {
		if r, err = f.Parse(line); err != nil {
			continue
		}
		// Besides URLs, Squid logs the host:port of a tunnel and its own error:… notes.
		if r.URL == "" && !strings.Contains(r.Target, ":") {
			if strings.HasPrefix(r.Target, "/") {
				return nil, 0, fmt.Errorf("%.60q is not an absolute URL, as a proxy's log would have", r.Target)
			}
			err = fmt.Errorf("%.60q is not a URL", r.Target)
			continue
		}
		if r.URL == "" && strings.Contains(r.Target, "http://") { // The format has taken other text along with the URL.
			err = fmt.Errorf("%.60q is not a URL", r.Target)
			continue
		}
		// The referrer format would match the start of many lines, so its fields are counted.
		if f.Name != "referrer" || strings.Count(line, " ") == 3 {
			return r, i, nil
		}
	}
	switch tag, _, _ := strings.Cut(line, " "); {
	case s.formats[0].Name == "given":
		return nil, 0, fmt.Errorf("it does not fit --logformat: %w", err)
	case newerFeed(tag):
		return nil, 0, errors.New("it is from the feed of a newer catalyst: upgrade")
	default:
		return nil, 0, errors.New("it is in none of the formats squid, common, combined, referrer and feed: give yours with --logformat")
	}
}

func newerFeed(tag string) bool {
	digits, isFeed := strings.CutPrefix(tag, "catalyst")
	version, _ := strconv.Atoi(digits)
	return isFeed && version > accesslog.FeedVersion
}
