package diagnose

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

// ClientKind says whether one kind of reader could be given the page, were it prefetched.
type ClientKind struct {
	Kind   string        `json:"kind"`
	Reason reason.Reason `json:"reason"` // empty if it could
	Once   bool          `json:"once"`   // as a copy for that reader
	// ServeOnce is the lowest level of --serve-once under which it could, if it cannot now.
	ServeOnce string `json:"serve_once,omitempty"`
}

// AddClients applies the rules of storing and the cookie rule to the origin's own response.
func (r *Explanation) AddClients(judge request.Classifier, resp *fetcher.Response) {
	r.SetsCookies, _ = judge.Harmless.Set(resp.Header)
	for _, kind := range []struct {
		name   string
		access httpcache.Access
	}{
		{"no cookies", httpcache.NoCookies}, {"harmless cookies", httpcache.HarmlessCookies},
		{"other cookies, seen as anonymous", httpcache.AnonymousByLifetime}, {"other cookies, seen as anonymous by ETag", httpcache.AnonymousByETag},
		{"other cookies", httpcache.OtherCookies},
	} {
		reader := ClientKind{Kind: kind.name}
		reader.Once, reader.Reason = r.mayBeGiven(judge, resp, kind.access)
		for higher := judge; reader.Reason != reason.None && reader.ServeOnce == "" && higher.Once < httpcache.OncePrivate; {
			higher.Once++
			if _, why := r.mayBeGiven(higher, resp, kind.access); why == reason.None {
				reader.ServeOnce = higher.Once.String()
			}
		}
		r.Clients = append(r.Clients, reader)
	}
}

func (r *Explanation) mayBeGiven(judge request.Classifier, resp *fetcher.Response, access httpcache.Access) (once bool, why reason.Reason) {
	order := &request.Spec{Target: pagelinks.Target{URL: r.URL}, From: r.URL, Client: &request.Client{Addr: netip.IPv6Loopback(), Access: access}}
	_, out := judge.Classify(order, order.Header(), resp, nil)
	why = cmp.Or(out.Why, out.Meta.Allows(access.Under(judge.Once)))
	return why == reason.None && out.Meta.Is(httpcache.Once), why
}

func (r *Explanation) clientsText() string {
	if len(r.Clients) == 0 {
		return ""
	}
	var b strings.Builder
	b.WriteString("\nWho may be given this page when it is prefetched itself:\n")
	for _, reader := range r.Clients {
		verdict := "yes"
		switch {
		case reader.ServeOnce != "":
			verdict = fmt.Sprintf("no: %s; yes with --serve-once %s", reader.Reason, reader.ServeOnce)
		case reader.Reason != reason.None:
			verdict = "no: " + string(reader.Reason)
		case reader.Once:
			verdict = "yes, once"
		}
		fmt.Fprintf(&b, "  A client with %-41s %s\n", reader.Kind, verdict)
	}
	if len(r.SetsCookies) > 0 {
		fmt.Fprintf(&b, "It sets cookies that are not known to be harmless: %q. See --harmless-cookie.\n", r.SetsCookies)
	}
	return b.String()
}
