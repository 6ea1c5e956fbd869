package squidconf

import (
	"strings"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// asked returns the ACL that ends each rule that sends a request to the service. Only added fields need one.
func (w *writer) asked() string {
	if !w.addsFields() {
		return ""
	}
	return " " + w.name + "_note_asked"
}

// addedFields writes the lines that turn fields of the ICAP reply into fields of the response.
func (w *writer) addedFields() {
	const mark = "acl @_%s req_header %s .\nadaptation_access @_any deny @_%[1]s\nrequest_header_access %[2]s deny all"
	if w.Hints {
		w.line("catalyst marks a request whose response is to get hints. One that comes with the mark is never asked about.", mark, "hinted",
			accesslog.HintHeader)
	}
	if len(w.listed) > 0 {
		w.line("catalyst marks a request whose response is to get speculation rules. One that comes with the mark is never asked about.", mark,
			"ruled", accesslog.RulesHeader)
	}
	if w.addsFields() {
		w.line("A note that catalyst was asked, which no client can forge.",
			"acl @_note_asked annotate_transaction @_asked=yes\nacl @_asked note @_asked yes")
	}
	if w.Hints {
		w.hints()
	}
	if len(w.listed) > 0 {
		w.speculation()
	}
}

func (w *writer) hints() {
	const field = accesslog.HintHeader
	const ask, up = "\nadaptation_access @_any allow @_http @_get !@_own ", " @_icap_up @_spare_up @_note_asked"
	w.line("Ask about plain HTTP pages, and about a browser's prefetches.",
		"acl @_page req_header Accept text/html\nacl @_prefetch req_header Sec-Purpose prefetch"+ask+"@_page"+up+ask+"@_prefetch"+up)
	w.line("No hints with an error, or with a response that shows the user to be known to the site.",
		"acl @_ok http_status 200 304\nacl @_cookie rep_header Set-Cookie .\nacl @_personal rep_header Cache-Control -i private|no-store")
	w.line("The hints.", `reply_header_add Link "%%'{%s}adapt::<last_h" @_asked @_hinted @_ok !@_cookie !@_personal`, field)
}

func (w *writer) speculation() {
	w.line("The domains of --speculate.", "%s", values("acl "+w.name+"_listed dstdomain -n", strings.Fields("."+strings.Join(w.listed, " ."))))
	if !w.HTTPS {
		w.line("Ask about their bumped requests.",
			"adaptation_access @_any allow @_https @_get @_listed !@_own @_icap_up @_spare_up @_note_asked")
	}
	w.line("Only a page gets the rules. One with a Speculation-Rules field of its own, or that turns robots away, gets none.",
		"acl @_html rep_mime_type -i ^text/html ^application/xhtml\nacl @_found http_status 200\nacl @_unchanged http_status 304\n"+
			"acl @_has_rules rep_header Speculation-Rules .\n"+
			"acl @_nofollow rep_header X-Robots-Tag -i nofollow|^none$")
	const add = `reply_header_add Speculation-Rules "%%'{%[1]s}adapt::<last_h" @_listed @_asked @_ruled !@_has_rules !@_nofollow `
	w.line("The rules.", add+"@_found @_html\n"+add+"@_unchanged", accesslog.RulesHeader)
	const clearing = `reply_header_add Clear-Site-Data "\"prefetchCache\"" @_listed @_https !@_own `
	w.line("A browser drops its prefetched pages after a request that may have changed them or the login, even while catalyst is down.",
		"acl @_reading method GET HEAD OPTIONS CONNECT\nacl @_sets_cookie rep_header Set-Cookie .\n"+
			"acl @_speculative req_header Sec-Purpose prefetch\n"+
			clearing+"!@_reading\n"+clearing+"@_reading @_sets_cookie !@_speculative")
	w.line("The requests that the rules cause.",
		"acl @_rules urlpath_regex ^%s\nacl @_tagged req_header Sec-Speculation-Tags (^|,)[[:space:]]*\"catalyst\"",
		strings.ReplaceAll(accesslog.RulesPath, ".", `\.`))
	w.line("A service worker must not store Squid's refusal of one, and cannot with this field.", "reply_header_add Vary * @_tagged !@_ruled")
	const why, guard = "Keep those from sites unless catalyst has checked them, as it cannot while it is down.",
		"miss_access deny @_listed @_rules\nmiss_access deny @_tagged !@_ruled"
	if len(w.have.named("miss_access")) == 0 {
		w.line(why, guard)
	} else { // One more rule at the end would change the default of the admin's own.
		w.text.WriteString("\n" + comment(why+" Put these lines before your own miss_access rules, and after this block:\n"+
			strings.ReplaceAll(guard, "@", w.name)))
	}
}
