package request

import (
	"bytes"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/coding"
	"github.com/catalyst/catalyst/internal/base/httpcache"
)

// A page with at least challengeLinks links is taken not to be a bot check.
const challengeLinks = 10

// isChallenge reports whether a response is a bot check in place of the page.
// An article may quote the same words, but it has many links or is cacheable.
func isChallenge(resp httpcache.Response, now time.Time) bool {
	for _, name := range [...]string{"Cf-Mitigated", "X-Amzn-Waf-Action", "X-Vercel-Mitigated", "Sg-Captcha"} {
		if len(resp.Header[name]) > 0 {
			return true
		}
	}
	if len(resp.Body) == 0 || !httpcache.IsHTML(resp.Header.Get("Content-Type")) || resp.Status == http.StatusOK &&
		httpcache.FreshForAll(resp.Header, now) {
		return false
	}
	const maxSize = 256 << 10
	text, err := coding.Decode(resp.Body, resp.Header.Get("Content-Encoding"), maxSize)
	hasLinks := func(text []byte) bool { return bytes.Count(text, []byte("<a ")) >= challengeLinks }
	if err != nil || hasLinks(text) { // Most pages end here, and need no copy in lower case.
		return false
	}
	if text = lowerASCII(text); hasLinks(text) {
		return false
	}
	const marks = "anubis_challenge|/.within.website/|/cdn-cgi/challenge-platform/h/|_cf_chl_opt|captcha-delivery.com|px-captcha|" +
		"incapsula incident|ddos-guard|awswafintegration|enable javascript and cookies to continue|<title>just a moment|" +
		"<title>one moment|<title>attention required|<title>captcha|<title>bot check|<title>security check"
	const phrases = "not a bot|not a robot|are you a robot|are you a human|are you human|you are human|you are a human|you're human|" +
		"checking your browser|checking if the site connection|verifying your browser|human verification|bot verification|" +
		"pardon our interruption|unusual traffic from|ddos protection by"
	holds := func(text []byte, signs string) bool {
		return slices.ContainsFunc(strings.Split(signs, "|"), func(sign string) bool { return bytes.Contains(text, []byte(sign)) })
	}
	// An ordinary form may say "not a robot" too, but not in its title, and it has a menu.
	title, _, titled := bytes.Cut(text, []byte("</title>"))
	return holds(text, marks) || titled && holds(title, phrases) || bytes.Count(text, []byte("<a ")) <= 2 && holds(text, phrases)
}
