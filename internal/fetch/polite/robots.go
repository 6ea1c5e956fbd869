package polite

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

// maxRobotsText is how much of a robots.txt is read. RFC 9309 asks for 500 KiB.
const maxRobotsText = 512 << 10

// robotsRules is the part of a robots.txt that applies to catalyst. The zero value allows everything.
type robotsRules struct {
	Delay time.Duration // Delay is the Crawl-delay.
	rules []rule        // The rules are in order of precedence.
}

type rule struct {
	pattern string
	allow   bool
}

// agents records whom a run of User-agent lines names.
type agents struct {
	us, all bool
	ended   bool // The next User-agent line starts a new run.
}

func (a *agents) add(value string) {
	if a.ended {
		*a = agents{}
	}
	// A product token has only these characters (section 2.2.1), and sites add a version or a *.
	rest := strings.TrimLeftFunc(value, func(r rune) bool { return unicode.IsLetter(r) || r == '_' || r == '-' })
	a.us = a.us || strings.EqualFold(value[:len(value)-len(rest)], request.Agent)
	a.all = a.all || value == "*" || strings.HasPrefix(value, "* ")
}

// parseRobots reads a robots.txt, skipping what it does not understand.
func parseRobots(text string) robotsRules {
	if len(text) > maxRobotsText {
		// Cut at the end of a line, since half a rule could allow too much.
		text = text[:strings.LastIndexAny(text[:maxRobotsText], "\r\n")+1]
	}
	var own, general robotsRules
	// Crawl-delay must not end a group of rules (section 2.2.4), but it is meant only for the agents just above it.
	var ofRules, ofDelay agents
	named := false
	for line := range strings.FieldsFuncSeq(strings.TrimPrefix(text, "\ufeff"), func(r rune) bool { return r == '\r' || r == '\n' }) {
		line, _, _ = strings.Cut(line, "#")
		key, value, _ := strings.Cut(line, ":")
		key, value = strings.ToLower(strings.TrimSpace(key)), strings.TrimSpace(value)
		var to agents
		switch key {
		case "user-agent":
			ofRules.add(value)
			ofDelay.add(value)
			named = named || ofRules.us
		case "allow", "disallow":
			to, ofRules.ended, ofDelay.ended = ofRules, true, true
		case "crawl-delay":
			to, ofDelay.ended = ofDelay, true
		}
		if to.us {
			own.add(key, value)
		} else if to.all {
			general.add(key, value)
		}
	}
	if !named {
		own = general
	}
	slices.SortStableFunc(own.rules, func(a, b rule) int { return cmp.Compare(b.precedence(), a.precedence()) })
	return own
}

func (r rule) precedence() int {
	if r.allow {
		return 2*len(r.pattern) + 1
	}
	return 2 * len(r.pattern)
}

func (r *robotsRules) add(key, value string) {
	if key == "crawl-delay" {
		if seconds, err := strconv.ParseFloat(value, 64); err == nil && seconds > 0 {
			r.Delay = max(r.Delay, time.Duration(min(seconds, 1e6)*float64(time.Second)))
		}
	} else if value != "" {
		if value[0] != '/' && value[0] != '*' {
			value = "/" + value
		}
		r.rules = append(r.rules, rule{literal(weburl.EscapePattern(value)), key == "allow"})
	}
}

// literal escapes each $ but a final one, which anchors the pattern.
func literal(pattern string) string {
	last := len(pattern) - 1
	return strings.ReplaceAll(pattern[:last], "$", "%24") + pattern[last:]
}

// Allows reports whether a path, with its query, may be fetched.
func (r robotsRules) Allows(target string) bool {
	if len(r.rules) == 0 {
		return true
	}
	// A pattern matches a literal * or $ by its percent-encoding (section 2.2.3).
	target = strings.ReplaceAll(strings.ReplaceAll(weburl.EscapePattern(target), "*", "%2A"), "$", "%24")
	const maxSteps = 4 << 20
	steps := 0
	for _, rule := range r.rules {
		if strings.Contains(rule.pattern, "*") {
			steps += len(target)
			if steps > maxSteps {
				return false
			}
		}
		whole, anchored := strings.CutSuffix(rule.pattern, "$")
		if anchored && weburl.MatchPattern(target, whole) || !anchored && weburl.MatchPrefix(target, whole) {
			return rule.allow
		}
	}
	return true
}

// Size estimates the bytes that r holds.
func (r robotsRules) Size() (size int) {
	for _, rule := range r.rules {
		size += 32 + len(rule.pattern)
	}
	return size
}
