package squidconf

import (
	"strings"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/serve/storeid"
)

// speculationOverICAP writes the lines of --speculate for a Squid that asks the ICAP service.
func (w *writer) speculationOverICAP() {
	w.listedDomains()
	if !w.HTTPS {
		w.line("Ask catalyst about the decrypted requests for those domains.",
			"adaptation_access @_any allow @_https @_get @_listed !@_own @_icap_up @_spare_up @_note_asked")
	}
	w.line("These ACLs read catalyst's mark. "+
		"It may say that the response gets speculation rules, that the request only reads a page, or that a cookie would only renew the session.",

		"acl @_mark_rules req_header %[1]s ^1\nacl @_mark_plain req_header %[1]s %[2]s\nacl @_mark_renewal req_header %[1]s %[3]s\n"+
			"acl @_ruled all-of @_asked @_mark_rules\nacl @_plain all-of @_asked @_mark_plain\nacl @_renewal all-of @_asked @_mark_renewal",
		accesslog.RulesHeader, accesslog.PlainMark, accesslog.RenewalMark)
	w.speculation("%'{" + accesslog.RulesHeader + "}adapt::<last_h")
	const why, guard = "Those requests must not reach a site unless catalyst has checked them, which it cannot do while it is down.",
		"miss_access deny @_listed @_rules\nmiss_access deny @_tagged !@_ruled"
	if len(w.have.named("miss_access")) == 0 {
		w.line(why, guard)
	} else { // One more rule at the end would change the default of the admin's own.
		w.text.WriteString("\n" + comment(why+" Put these lines before your own miss_access rules, and after this block:\n"+
			strings.ReplaceAll(guard, "@", w.name)))
	}
}

// speculationThroughHelper writes them for a Squid with content filters. The rules reach the browser as any hit does, by a load.
func (w *writer) speculationThroughHelper() {
	w.listedDomains()
	w.require("These ACLs read the helper's answer. It may say that the response gets speculation rules, that the request only reads "+
		"a page, or that a cookie would only renew the session.",
		"acl @_ruled note %s\nacl @_plain note %[2]s %[3]s\nacl @_renewal note %[2]s %[4]s",
		storeid.RulesNote, storeid.CookieNote, accesslog.PlainMark, accesslog.RenewalMark)
	w.speculation("%'note{" + storeid.RulesNote + "}")
	w.first("Those requests must not reach a site unless catalyst has allowed them. A helper cannot refuse a request, so these rules do.",
		"miss_access", "deny @_listed @_rules !@_load", "deny @_tagged !@_ruled !@_load")
}

func (w *writer) listedDomains() {
	w.line("This ACL matches the domains that --speculate lists.",
		"%s", values("acl "+w.name+"_listed dstdomain -n", strings.Fields("."+strings.Join(w.listed, " ."))))
}

// speculation writes the lines that both routes share. The macro gives the value of Speculation-Rules.
func (w *writer) speculation(macro string) {
	w.line("Only a page gets the rules. One with a Speculation-Rules field of its own, or that turns robots away, gets none.",
		"acl @_html rep_mime_type -i ^text/html ^application/xhtml\nacl @_found http_status 200\nacl @_unchanged http_status 304\n"+
			"acl @_has_rules rep_header Speculation-Rules .\n"+
			"acl @_nofollow rep_header X-Robots-Tag -i nofollow|^none$")
	const add = `reply_header_add Speculation-Rules "%[1]s" @_listed @_ruled !@_has_rules !@_nofollow `
	w.line("These lines point the browser to catalyst's speculation rules.", add+"@_found @_html\n"+add+"@_unchanged", macro)
	w.clearing()
	w.line("These ACLs match a browser's request for the rules, and the prefetches that the rules cause.",
		"acl @_rules urlpath_regex ^%s\nacl @_tagged req_header Sec-Speculation-Tags (^|,)[[:space:]]*\"catalyst\"",
		strings.ReplaceAll(accesslog.RulesPath, ".", `\.`))
	w.line("This field keeps a service worker from storing Squid's refusal of a prefetch.", "reply_header_add Vary * @_tagged !@_ruled")
}

// These expressions have no space or quote, so that squid.conf can hold them.
const (
	// endsCookie matches a Set-Cookie whose value is empty or "deleted", or which has expired.
	endsCookie = `^[^=;]*=([^[:alnum:];]{0,2}|deleted)(;|$) max-age=[0-] expires=[^;]*[-[:space:]](19[0-9]|20[01])[0-9][[:space:]]`
	// acting matches a URL that may sign in or out, or save something, even if it is asked for as an image or a beacon.
	acting = `(log|sign)[-_]?(out|off|in|on)([^a-z]|$) ^[^?]*(session|auth|save|edit|update|delete|remove|submit|create|draft) ` +
		`[?&](action|do|op|cmd|task|method)=`
	// measuring matches where Cloudflare, Matomo, Vercel, Dynatrace and Google's tags report page views. Their scripts may
	// use fetch() as an edit does, and then only the path tells them apart.
	measuring = `^/cdn-cgi/(rum|zaraz/) /(matomo|piwik)\.php ^/_vercel/(speed-)?insights/ ^/rb_[a-z0-9]+([?]|$) /g/collect /beacon([?]|$)`
)

// clearing writes the lines by which a browser drops its prefetched pages. They work even while catalyst is down.
//
// An ACL sees only the first Set-Cookie of a response, and a load balancer may put its own before the one that signs the
// user out. So a harmless cookie is passed over only on a request that is unlikely to act.
func (w *writer) clearing() {
	w.line("These ACLs tell a request that may change a page from a beacon, a renewed session and a harmless cookie.",
		"acl @_reading method GET HEAD OPTIONS CONNECT\nacl @_sets_cookie rep_header Set-Cookie .\n"+
			"acl @_speculative req_header Sec-Purpose prefetch\nacl @_plain_status http_status 200 202 204 304\n"+
			"acl @_ends_cookie rep_header Set-Cookie -i %s\nacl @_acting urlpath_regex -i %s\n"+
			"acl @_no_cors req_header Sec-Fetch-Mode ^no-cors$\nacl @_measuring urlpath_regex %s\n"+
			"acl @_posting method POST\nacl @_beacon any-of @_no_cors @_measuring\n"+
			"acl @_no_change all-of @_renewal\nacl @_no_change all-of @_posting @_beacon",
		endsCookie, acting, measuring)
	if len(w.harmlessSet) > 0 {
		start := "acl " + w.name + "_sets_harmless rep_header Set-Cookie "
		w.line("A harmless cookie counts as no change if a listed page sets it, or a part of a page such as an image.",
			"%s\nacl @_part req_header Sec-Fetch-Dest ^(image|style|script|font)$\nacl @_page_or_part any-of @_plain @_part\n"+
				"acl @_no_change all-of @_reading @_page_or_part @_sets_harmless", start+strings.Join(w.harmlessSet, "\n"+start))
	}
	const add = `reply_header_add Clear-Site-Data "\"prefetchCache\"" @_listed @_https !@_own `
	w.line("A browser drops its prefetched pages after any other request that may have changed them or the login.",
		"acl @_keeps all-of @_plain_status !@_ends_cookie @_no_change !@_acting\n"+
			add+"!@_reading !@_keeps\n"+add+"@_reading @_sets_cookie !@_speculative !@_keeps")
}
