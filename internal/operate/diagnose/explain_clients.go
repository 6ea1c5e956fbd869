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

// ClientKind says whether one kind of client could be given the page if it were prefetched.
type ClientKind struct {
	Kind   string        `json:"kind"`
	Reason reason.Reason `json:"reason"` // Reason is empty if it could.
	Once   bool          `json:"once"`   // Once says that the copy would be for that client alone.
	// ServeOnce is the lowest level of --serve-once under which it could, if it cannot now.
	ServeOnce string `json:"serve_once,omitempty"`
}

// AddClients fills in Clients and SetsCookies, by applying the cache rules and the cookie rule to the origin's
// response.
func (r *Explanation) AddClients(classifier request.Classifier, resp *fetcher.Response) {
	r.SetsCookies, _ = classifier.Harmless.Set(resp.Header)
	for _, kind := range []struct {
		name   string
		access httpcache.Access
	}{
		{"no cookies", httpcache.NoCookies}, {"harmless cookies", httpcache.HarmlessCookies},
		{"other cookies, seen as anonymous", httpcache.AnonymousByLifetime},
		{"other cookies, seen as anonymous by ETag", httpcache.AnonymousByETag},
		{"other cookies", httpcache.OtherCookies},
	} {
		client := ClientKind{Kind: kind.name}
		client.Once, client.Reason = r.mayBeGiven(classifier, resp, kind.access)
		for higher := classifier; client.Reason != reason.None && client.ServeOnce == "" && higher.Once < httpcache.OncePrivate; {
			higher.Once++
			if _, why := r.mayBeGiven(higher, resp, kind.access); why == reason.None {
				client.ServeOnce = higher.Once.String()
			}
		}
		r.Clients = append(r.Clients, client)
	}
}

func (r *Explanation) mayBeGiven(
	classifier request.Classifier, resp *fetcher.Response, access httpcache.Access,
) (once bool, why reason.Reason) {
	spec := &request.Spec{Target: pagelinks.Target{URL: r.URL}, From: r.URL,
		Client: &request.Client{Addr: netip.IPv6Loopback(), Access: access}}
	_, out := classifier.Classify(spec, spec.Header(), resp, nil)
	why = cmp.Or(out.Why, out.Meta.Allows(access.Under(classifier.Once)))
	return why == reason.None && out.Meta.Is(httpcache.Once), why
}

func (r *Explanation) clientsText() string {
	if len(r.Clients) == 0 {
		return ""
	}
	var b strings.Builder
	b.WriteString("\nWho could be given this page, if a link to it were prefetched:\n")
	for _, client := range r.Clients {
		verdict := "yes"
		switch {
		case client.ServeOnce != "":
			verdict = fmt.Sprintf("no: %s; yes with --serve-once %s", client.Reason, client.ServeOnce)
		case client.Reason != reason.None:
			verdict = "no: " + string(client.Reason)
		case client.Once:
			verdict = "yes, once, if it was fetched for them"
		}
		kind := strings.NewReplacer("harmless cookies", "only harmless cookies, such as analytics", "other cookies, seen as anonymous by ETag",
			"cookies that the site's static files ignore", "other cookies, seen as anonymous", "cookies that the site ignores",
			"other cookies", "other cookies, such as a login").Replace(client.Kind)
		fmt.Fprintf(&b, "  A user with %-44s %s\n", kind, verdict)
	}
	if len(r.SetsCookies) > 0 {
		fmt.Fprintf(&b, "It sets cookies that are not known to be harmless: %q. See --harmless-cookie.\n", r.SetsCookies)
	}
	return b.String()
}
