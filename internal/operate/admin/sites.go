package admin

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/sitetable"
	"github.com/catalyst/catalyst/internal/option/gain"
)

// Sites is the report of `catalyst sites`. Its JSON names must not change between releases.
type Sites struct {
	Sites  []Site `json:"sites"`
	DryRun bool   `json:"dry_run"` // In a dry run, the clicks served, the time and the bytes are estimates.
	// Settings has the values that sites have of their own, by domain and key.
	Settings map[string]map[string]string `json:"settings"`
}

// Site is one registrable domain, with what would help it.
type Site struct {
	gain.Site
	Advice  string `json:"advice"`  // Advice says in words what limits the site.
	Command string `json:"command"` // Command is empty if the site needs nothing, or nothing would help.
}

// Text returns the table, and under it the advice for the busiest sites that a command would help.
func (r *Sites) Text() string {
	const shown, advised = 40, 10
	if len(r.Sites) == 0 {
		return "No page view has been seen since the start. See `catalyst status`.\n"
	}
	text := sitetable.Text(r.rows()[:min(len(r.Sites), shown)])
	if more := len(r.Sites) - shown; more > 0 {
		text += fmt.Sprintf("and %d more, which --json and --csv have\n", more)
	}
	text += "\nServed is the clicks that catalyst answered, where Squid alone would have gone to the site.\n" +
		"Limit is the commonest reason why the others were not served. `catalyst explain REASON` says what it means.\n" + r.estimates()
	helped := slices.DeleteFunc(slices.Clone(r.Sites), func(s Site) bool { return s.Command == "" })
	var advice strings.Builder
	for _, s := range helped[:min(len(helped), advised)] {
		fmt.Fprintf(&advice, "\n%s: %s\n  %s\n", s.Site.Site, s.Advice, s.Command)
	}
	if len(helped) == 0 {
		text += "No site is known to need a setting of its own.\n"
	}
	return text + advice.String() + "\n`catalyst sites SITE` explains one.\n"
}

func (r *Sites) rows() (rows []sitetable.Row) {
	for _, s := range r.Sites {
		rows = append(rows, s.Row)
	}
	return rows
}

// CSV returns a row for each site.
func (r *Sites) CSV() string { return sitetable.CSV(r.rows()) }

func (r *Sites) estimates() string {
	if r.DryRun {
		return "This is a dry run, so the clicks served, the time and the bytes are estimates.\n"
	}
	return ""
}

// Explain returns the story of the report's first site.
func (r *Sites) Explain() string {
	s := r.Sites[0]
	cells := s.Cells()
	text := fmt.Sprintf("%s has had %s and %s since the start.\n", s.Site.Site, english.Plural(int(s.Views), "page view", ""),
		english.Plural(int(s.Clicks), "click", ""))
	text += fmt.Sprintf("catalyst served %d of the clicks, and saved %s of waiting. That took %s beyond the %s of Squid alone.\n",
		s.ClicksServed, cells[3], cells[4], figure.Size(s.BytesAlone)) + r.estimates()
	text += lostClicks(s.Lost)
	var settings strings.Builder
	for _, domain := range slices.Sorted(maps.Keys(r.Settings)) {
		if own := r.Settings[domain]; strings.HasSuffix("."+domain, "."+s.Site.Site) {
			for _, key := range slices.Sorted(maps.Keys(own)) {
				fmt.Fprintf(&settings, "%s has its own %s = %s.\n", domain, key, own[key])
			}
		}
	}
	text += settings.String() + "\n" + s.Advice + "\n"
	if s.Command != "" {
		text += "  " + s.Command + "\n"
	}
	return text
}

func lostClicks(lost reason.Counts) string {
	if len(lost) == 0 {
		return ""
	}
	lines := []string{"Of the recent clicks, these were not served:"}
	for _, why := range byCount(lost) {
		lines = append(lines, fmt.Sprintf("%6d %s: %s", lost[why], why, why.Brief()))
	}
	return strings.Join(lines, "\n") + "\n"
}

// InForce has the settings that apply to one site, as far as the advice needs them.
type InForce struct {
	Links, HostConns, Workers int
	HostRate, MaxTraffic      float64
	MaxRate                   int64
	Speculate                 []string // Speculate has all the rules of --speculate.
}

// Advise says what limits a site, and which command would help.
func Advise(s gain.Site, now InForce) Site {
	const fewestViews = 10
	limit := reason.Reason(s.Limit)
	// A reason is worth a cure only if it costs more than a few clicks, and a good share of them.
	matters := s.Lost[limit] >= 3 && 5*s.Lost[limit] >= uint64(s.LostOf)
	cost := fmt.Sprintf("%d of its last %d clicks", s.Lost[limit], s.LostOf)
	advice := Site{Site: s}
	switch words, command := cure(s, limit, now); {
	case now.Links == 0:
		advice.Advice = "It is left out, by links=0. To take it in again, run `" + setFor(s.Site, "links=") + "`."
	case matters && command != "" && (limit != reason.OverLimit && limit != reason.Budget || !wasteful(s)):
		advice.Advice, advice.Command = fmt.Sprintf(words, cost), command
	case s.Views < fewestViews:
		advice.Advice = fmt.Sprintf("That is too little to advise on: wait for %d page views.", fewestViews)
	case wasteful(s):
		advice.Advice = fmt.Sprintf("Prefetching there has taken %s and saved only %.1f s. To stop it for this site:",
			figure.Size(s.ExtraBytes), s.SavedSeconds)
		advice.Command = setFor(s.Site, "links=0")
	case matters && words != "":
		advice.Advice = fmt.Sprintf(words, cost)
	case matters:
		advice.Advice = fmt.Sprintf("The reason %s cost %s, and no setting for the site would change that. %s", limit, cost, limit.Brief())
	case s.ClicksServed > 0 && now.MaxTraffic == 0 && s.ExtraBytes > 3*s.BytesAlone:
		advice.Advice = "It gains, but prefetching takes several times its own traffic. `catalyst tune` finds a setting that costs less."
	case s.ClicksServed > 0:
		advice.Advice = "It gains, and needs no further setting."
	default:
		advice.Advice = "It gains nothing so far, and costs little. It needs no setting of its own."
	}
	return advice
}

// wasteful reports whether a site's traffic has grown by half, while under a tenth of its page views were served.
func wasteful(s gain.Site) bool { return s.ExtraBytes > s.BytesAlone/2 && 10*s.ClicksServed < s.Views }

func setFor(site, setting string) string {
	return "catalyst set --save --for " + quoted(site) + " " + setting
}

// quoted makes a word safe to paste into a shell, since a site chooses its own name and paths.
func quoted(word string) string {
	if strings.Trim(strings.ToLower(word), "abcdefghijklmnopqrstuvwxyz0123456789._/=,:-") == "" {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

// cure returns what a limit means, with %s for the clicks that it cost, and the command that lifts it. Either may be empty.
func cure(s gain.Site, limit reason.Reason, now InForce) (words, command string) {
	const once = " catalyst can give such a page once to the user for whom it was fetched, if they are not signed in. " +
		"The page may then be a few minutes old, or differ if the site goes by the visitor's address. If you accept that:"
	switch limit {
	case reason.Private:
		return "Its pages are marked private, which cost %s." + once, setFor(s.Site, "serve-once=private")
	case reason.NoCache:
		return "Its pages are marked no-cache, which cost %s." + once, setFor(s.Site, "serve-once=all")
	case reason.Stale:
		return "Its pages had expired by the time of %s.", ""
	case reason.NoFreshness:
		return "Its pages state no lifetime, which cost %s." + once, setFor(s.Site, "serve-once=unmarked")
	case reason.Personal:
		return "catalyst did not read the pages that held its links, since they were personal, which cost %s. " +
			"Even with serve-once=private, it reads no page whose URL could hold a secret, such as /p482913, and no setting changes that. " +
			"Nor does it read the private pages of a site that has no public address, until you add the site's name to the allow setting.", ""
	case reason.Cookies, reason.Credentials, reason.NoStore, reason.SetCookie:
		return cureByBrowsers(s, now)
	case reason.OverLimit:
		if words = "The link was not among the likeliest in %s."; 2*s.Lost[limit] < uint64(s.LostOf) || now.Links >= gain.MaxLinks {
			return "It gains. " + words + " More links would catch some of those, for more traffic.", ""
		}
		return words + " More links would catch some of those, for more traffic:",
			setFor(s.Site, "links="+strconv.Itoa(min(2*now.Links, gain.MaxLinks)))
	case reason.Budget:
		return "The budget refused %s, since other fetches were worth more. If the uplink has room:",
			fmt.Sprintf("catalyst set --save max-traffic=%gx", now.MaxTraffic+1)
	case reason.NoHTTPS:
		return "Squid could not be given its https pages, which cost %s. See `catalyst squidconf --https`.", ""
	case reason.Address:
		return "Its address is not public, which cost %s. --allow-net opens a range.", ""
	default:
		return CureBottleneck(limit, s.Site, now)
	}
}

func cureByBrowsers(s gain.Site, now InForce) (words, command string) {
	const personal = "Its pages are made for each reader, which cost %s. Only browsers can prefetch those"
	host, _, _ := strings.Cut(s.Folder, "/")
	switch {
	case host == "":
		return personal + ", and only over bumped HTTPS.", ""
	case slices.ContainsFunc(now.Speculate, func(rule string) bool { return strings.Contains(rule, s.Site) }):
		return personal + ". It has a --speculate rule, so see the row Clicks missed of `catalyst status`.", ""
	default:
		rule := s.Folder
		if rule == host+"/" || strings.ContainsAny(rule, ",*") { // A rule cannot spell those characters.
			rule = host
		}
		rules := append(slices.Clone(now.Speculate), rule)
		return personal + ", with their users' cookies. Read docs/applications.md first, and replace Squid's lines afterwards:",
			"catalyst set --save " + quoted("speculate="+strings.Join(rules, ","))
	}
}

// CureBottleneck is like cure, for the limits of the queue. It returns nothing for any other reason.
func CureBottleneck(limit reason.Reason, site string, now InForce) (words, command string) {
	const waiting = "Prefetches were waiting behind "
	switch limit {
	case reason.HostRate:
		return waiting + fmt.Sprintf("host-rate = %g", now.HostRate) + " in %s. If the site can take more requests:",
			setFor(site, fmt.Sprintf("host-rate=%g host-conns=%d", 4*now.HostRate, min(2*now.HostConns, 256)))
	case reason.HostConns:
		return waiting + fmt.Sprint("host-conns = ", now.HostConns) + " in %s. If the site can take more requests:",
			setFor(site, fmt.Sprint("host-conns=", min(2*now.HostConns, 256)))
	case reason.Workers:
		return waiting + fmt.Sprint("workers = ", now.Workers) + " in %s. If this host has cores to spare:",
			fmt.Sprint("catalyst set --save workers=", min(2*now.Workers, 4096))
	case reason.MaxRate:
		return waiting + "max-rate in %s. If the uplink has room:", fmt.Sprintf("catalyst set --save max-rate=%dkB", 2*now.MaxRate/1000)
	default:
		return "", ""
	}
}
