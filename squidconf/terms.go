package squidconf

import (
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/serve/storeid"
)

// subjects says what an ACL looks at. That decides whether it treats a request of catalyst's as it does a user's.
type subjects uint8

const (
	theRequest subjects = 1 << iota // theRequest covers the URL, the response, the time, and the fields that catalyst repeats.
	theAddress
	theLogin
	theConnection // This covers all else, and what cannot be told.
)

// subjectsOf returns what the named ACLs look at, together. A name may be negated.
func (ds directives) subjectsOf(names ...string) (all subjects) {
	seen := map[string]bool{"all": true}
	for names = slices.Clone(names); len(names) > 0; names = names[1:] {
		name := strings.ToLower(strings.TrimPrefix(names[0], "!"))
		if seen[name] {
			continue
		}
		seen[name] = true
		lines := ds.definitions(name)
		if len(lines) == 0 {
			all |= theConnection
		}
		for _, acl := range lines {
			if kind := acl.arg(1); kind == "any-of" || kind == "all-of" {
				names = append(names, acl.values()...)
			} else {
				all |= ds.subjectOf(acl)
			}
		}
	}
	return all
}

func (ds directives) subjectOf(acl directive) subjects {
	switch strings.ToLower(acl.arg(1)) {
	case "dst", "dstdomain", "dstdom_regex", "dst_as", "ssl::server_name", "ssl::server_name_regex", "url_regex", "urlpath_regex", "urllogin",
		"port", "proto", "method", "time", "browser", "referer_regex", "req_mime_type", "http_status", "rep_header", "rep_mime_type":
		return theRequest
	case "req_header":
		if name := acl.arg(2); storeid.Reports(name) && !strings.EqualFold(name, "Cookie") {
			return theRequest
		}
	case "src", "srcdomain", "srcdom_regex", "src_as":
		return theAddress
	case "proxy_auth", "proxy_auth_regex", "max_user_ip", "ext_user", "ext_user_regex":
		return theLogin
	case "external":
		for _, helper := range ds.named("external_acl_type") {
			if helper.arg(0) == acl.arg(2) {
				return subjectsOfCodes(helper.args[1:]...)
			}
		}
	}
	return theConnection
}

// subjectsOfCodes returns what the logformat codes in some words look at.
func subjectsOfCodes(words ...string) (all subjects) {
	for _, word := range words {
		for _, code := range strings.Split(word, "%")[1:] {
			startsWith := func(names ...string) bool {
				return slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(code, name) })
			}
			switch {
			case startsWith("URI", "DST", "PATH", "PORT", "PROTO", "METHOD", "DATA", "ACL", "ru", "rm", "rp", ">r", "ssl::>sni"):
				all |= theRequest
			case code == "SRC" || code == ">a":
				all |= theAddress
			case startsWith("LOGIN", "EXT_USER", "ul", "un", "ue"):
				all |= theLogin
			default:
				all |= theConnection
			}
		}
	}
	return all
}

// sortTerms divides the ACL names of a rule into those that look only at the request, and the rest. It leaves out all.
func (ds directives) sortTerms(terms []string) (request, client []string) {
	for _, term := range terms {
		switch about := ds.subjectsOf(term); {
		case about == theRequest:
			request = append(request, term)
		case !strings.EqualFold(term, "all"):
			client = append(client, term)
		}
	}
	return request, client
}

// sameForLoad reports whether ACLs say the same of a load as of the user's request. A load has the user's address
// by X-Forwarded-For. It has the user's name too, but that satisfies no ACL on logins.
func (ds directives) sameForLoad(terms []string) bool {
	same := theRequest
	if !ds.off("acl_uses_indirect_client") {
		same |= theAddress
	}
	return ds.subjectsOf(terms...)&^same == 0
}
