package diagnose

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
)

// Text returns the report for people.
func (r *Explanation) Text() string {
	var b strings.Builder
	fmt.Fprintf(&b, "Links of %s, in page order (%d):\n", r.URL, len(r.Links))
	for _, l := range r.Links {
		chance, evidence := "", ""
		if l.Sources != nil {
			chance, evidence = fmt.Sprintf("%.1f%%", 100*l.Probability), "  ("+l.grounds()+")"
		}
		fmt.Fprintf(&b, "  %-19s %6s  %s%s\n", cmp.Or(l.Reason, "PREFETCH"), chance, l.URL, evidence)
	}
	b.WriteString(r.legend())
	if !r.History && slices.ContainsFunc(r.Links, func(l Link) bool { return l.Sources != nil }) {
		b.WriteString("No running engine answered, so these chances come from the page alone.\n")
	}
	fmt.Fprintf(&b, "\nWhat comes with this page when it is prefetched itself (%d):\n", len(r.Resources))
	for _, resource := range r.Resources {
		fmt.Fprintf(&b, "  %s\n", resource.URL)
	}
	b.WriteString(r.clientsText())
	b.WriteString(speculationText(r.Speculation))
	if r.URL.Secure() {
		b.WriteString("\nserve takes https links only if Squid asks it over ICAP, or with --warm.\n")
	}
	if r.Truncated {
		b.WriteString("\nThe page is beyond the parser's limits, so only its start was read.\n")
	}
	return b.String()
}

// grounds lists the link's role, and the evidence that the role does not already give.
func (l Link) grounds() string {
	if l.Role == "" || l.Role == pagelinks.Plain.String() && len(l.Sources) > 1 {
		return strings.Join(l.Sources, ", ")
	}
	rest := slices.DeleteFunc(slices.Clone(l.Sources), func(source string) bool { return source == "navigation" || source == "rel=next" })
	return strings.Join(slices.Insert(rest, 0, l.Role), ", ")
}

// legend says in words what each reason in the report means.
func (r *Explanation) legend() string {
	var b strings.Builder
	told := map[reason.Reason]bool{}
	for _, l := range r.Links {
		if meaning := meaningOf(l.Reason); meaning != "" && !told[l.Reason] {
			told[l.Reason] = true
			fmt.Fprintf(&b, "  %-19s %s\n", l.Reason, meaning)
		}
	}
	if len(told) == 0 {
		return ""
	}
	return "\nWhy links are left:\n" + b.String()
}

func meaningOf(why reason.Reason) string {
	return map[reason.Reason]string{
		reason.NotHTTP:       "It is not an http or https URL.",
		reason.SamePage:      "It leads to this page.",
		reason.Denied:        "A deny rule matches it.",
		reason.Publisher:     "It leads to a publisher whose licence forbids automatic downloads.",
		reason.ActionPath:    "Its URL names an action, or counts a click.",
		reason.ActionText:    "Its text names an action.",
		reason.ActionMarkup:  "Its attributes say that it changes something.",
		reason.Token:         "Its URL holds a session or what may be a one-time token.",
		reason.Query:         "Its query may do more than name a page.",
		reason.Download:      "It leads to a file, a feed or an export.",
		reason.Special:       "It is a wiki's special page, or another tool rather than a page to read.",
		reason.Hidden:        "A reader cannot see it, so it may be a trap for robots.",
		reason.Empty:         "It has no text or picture, so it may be a trap for robots.",
		reason.NoFollow:      "The site asks robots not to follow it.",
		reason.OptOut:        "The site asks that it not be prefetched.",
		reason.Selector:      "A --skip-selector matches it.",
		reason.OffSite:       "It leads to another site.",
		reason.Address:       "Its address is not one that catalyst may connect to.",
		reason.Unlikely:      "It is navigation that readers have not been clicking, or is below --min-probability.",
		reason.OverLimit:     "Likelier links have filled the --links slots.",
		reason.Robots:        "The site's robots.txt forbids it.",
		reason.TrafficAdvice: "The site's traffic advice asks prefetchers to stay away.",
		reason.SideEffect:    "It has redirected a user, set them a cookie or been no page. It is out until three clients find it ordinary.",
		reason.ServiceWorker: "The site has a service worker, through which a prefetch could not be checked.",
		reason.NoRules:       "Browsers get no rules in a dry run, or with --links 0.",
		reason.Unreachable:   "The site's robots.txt could not be read.",
	}[why]
}
