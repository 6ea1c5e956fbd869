package offline

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// A stored list starts with listMark and its version, followed by one URL on each line.
const (
	listMark    = "catalyst hoard "
	listVersion = 1
)

// FormatList returns the stored form of a list.
func FormatList(urls []weburl.URL) string {
	var text strings.Builder
	fmt.Fprint(&text, listMark, listVersion, "\n")
	for _, u := range urls {
		fmt.Fprintln(&text, u)
	}
	return text.String()
}

// ParseList reads what FormatList wrote.
func ParseList(text string) (urls []weburl.URL, err error) {
	lines := strings.Split(text, "\n")
	switch version, _ := strconv.Atoi(strings.TrimSpace(strings.TrimPrefix(lines[0], listMark))); {
	case version > listVersion:
		return nil, fmt.Errorf("it has format %d, and this catalyst reads format %d: upgrade catalyst", version, listVersion)
	case version != listVersion:
		return nil, fmt.Errorf("it does not start with `%s%d`: move it aside, and give its URLs to `catalyst hoard add`", listMark, listVersion)
	}
	for i, line := range lines[1:] {
		line = strings.TrimSpace(line)
		if line == "" {
			continue
		}
		u, ok := weburl.Key(line)
		if !ok {
			return nil, fmt.Errorf("line %d is not a URL: correct or remove it", i+2)
		}
		urls = append(urls, u)
	}
	return urls, nil
}
