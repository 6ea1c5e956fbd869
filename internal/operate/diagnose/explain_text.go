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
	fmt.Fprintf(&b, "Links of %s, in page order, with the chance of a click (%d):\n", r.URL, len(r.Links))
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
	fmt.Fprintf(&b, "\nThe files that would come with this page, if a link to it were prefetched (%d):\n", len(r.Resources))
	for _, resource := range r.Resources {
		fmt.Fprintf(&b, "  %s\n", resource.URL)
	}
	b.WriteString(r.clientsText())
	b.WriteString(speculationText(r.Speculation))
	if r.URL.Secure() {
		b.WriteString("\nhttps links are prefetched only if Squid bumps them, and has the lines of `catalyst squidconf --https` or --warm.\n")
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
		if l.Reason != reason.None && !told[l.Reason] {
			told[l.Reason] = true
			fmt.Fprintf(&b, "  %-19s %s\n", l.Reason, l.Reason.Brief())
		}
	}
	if len(told) == 0 {
		return ""
	}
	return "\nWhy links are not prefetched:\n" + b.String()
}
