package squidconf

import (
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
			"marked", accesslog.RulesHeader)
	}
	if w.addsFields() {
		w.line("These ACLs leave and test a note that catalyst was asked about a request. No client can forge that note.",
			"acl @_note_asked annotate_transaction @_asked=yes\nacl @_asked note @_asked yes")
	}
	if w.Hints {
		w.hints()
	}
	if len(w.listed) > 0 {
		w.speculationOverICAP()
	}
}

func (w *writer) hints() {
	const field = accesslog.HintHeader
	const ask, up = "\nadaptation_access @_any allow @_http @_get !@_own ", " @_icap_up @_spare_up @_note_asked"
	w.line("Ask about plain HTTP pages, and about a browser's prefetches.",
		"acl @_page req_header Accept text/html\nacl @_prefetch req_header Sec-Purpose prefetch"+ask+"@_page"+up+ask+"@_prefetch"+up)
	w.line("These ACLs keep hints away from errors, and from responses which show that the site knows the user.",
		"acl @_ok http_status 200 304\nacl @_cookie rep_header Set-Cookie .\nacl @_personal rep_header Cache-Control -i private|no-store")
	w.line("This line adds catalyst's hints to the response.",
		`reply_header_add Link "%%'{%s}adapt::<last_h" @_asked @_hinted @_ok !@_cookie !@_personal`, field)
}
