package config

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// This file edits the text of a config file, so that the admin's comments and order stay. The result is always read back
// before it replaces the file, so a form that is not handled here ends in an error, and not in a wrong setting.

func tableHeaders(text string) [][]int {
	return regexp.MustCompile(`(?m)^\x{feff}?[ \t]*\[[ \t]*["']?sites["']?[ \t]*(?:\.[ \t]*["']?([^"'\n]*?)["']?[ \t]*)?\]`).
		FindAllStringSubmatchIndex(text, -1)
}

// siteSection returns where the table of a site starts and ends. They are equal if there is none.
func siteSection(text string, isSite func(spelled string) bool) (start, end int) {
	headers := tableHeaders(text)
	for i, at := range headers {
		if at[2] >= 0 && isSite(text[at[2]:at[3]]) {
			if i+1 < len(headers) {
				return at[0], headers[i+1][0]
			}
			return at[0], len(text)
		}
	}
	return len(text), len(text)
}

// withValue gives a setting a value, which is already in the form of TOML. An empty value removes its line.
func withValue(text, name, value string) string {
	ending := "\n"
	if strings.Contains(text, "\r\n") {
		ending = "\r\n"
	}
	key, site := SplitName(name)
	start, end := 0, len(text)
	if site != "" {
		start, end = siteSection(text, func(spelled string) bool { parsed, _ := ParseSite(spelled); return parsed == site })
	} else if headers := tableHeaders(text); len(headers) > 0 {
		end = headers[0][0]
	}
	section := text[start:end]
	line := regexp.MustCompile(`(?m)^\x{feff}?([ \t]*["']?` + strings.ReplaceAll(key, "-", "[-_]") + `["']?[ \t]*=[ \t]*)`)
	if at := line.FindStringSubmatchIndex(section); at != nil {
		rest := section[at[1]+valueLength(section[at[1]:]):]
		if value != "" {
			return text[:start] + section[:at[1]] + value + rest + text[end:]
		}
		_, rest, _ = strings.Cut(rest, "\n")
		return text[:start] + section[:at[2]] + rest + text[end:]
	}
	if value == "" {
		return text
	}
	if end < len(text) { // Blank lines and comments just before a table belong to that table.
		end -= len(regexp.MustCompile(`(?m)(^[ \t]*\r?\n)*(^[ \t]*#.*\n)*\z`).FindString(section))
	}
	head := text[:end]
	if head != "" && !strings.HasSuffix(head, "\n") {
		head += ending
	}
	if site != "" && section == "" {
		head += ending + "[" + sitesTable + "." + strconv.Quote(site) + "]" + ending
	}
	return head + key + " = " + value + ending + text[end:]
}

// valueLength returns the length of the value that text starts with. A list may span lines, and hold comments and brackets.
func valueLength(text string) int {
	if !strings.HasPrefix(text, "[") {
		return len(regexp.MustCompile(`^("([^"\\\n]|\\.)*"|'[^'\n]*'|[^\s#]+)`).FindString(text))
	}
	for i, c := range text {
		var parsed struct{ List []string }
		if c == ']' && toml.Unmarshal([]byte("List = "+text[:i+1]), &parsed) == nil {
			return i + 1
		}
	}
	return 0
}
