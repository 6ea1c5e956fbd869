package replay

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	// catalyst reads an opened page from Squid within this time of the user's request.
	readFollows = time.Second
	maxOpened   = 10_000
)

// ownRequests finds catalyst's address in a log that lacks the Via field. Two kinds of request give it away. Squid
// refuses some without asking anyone, since they are only-if-cached. Others are hits on a page that another client
// has only just been sent.
type ownRequests struct {
	opened  *container.LRU[uint64, opening]
	clients map[netip.Addr]*reader
}

type opening struct {
	client netip.Addr
	at     time.Time
}

// reader counts what one address asked for.
type reader struct {
	requests, bytes      int64
	likeCatalyst, missed int64 // These count requests like catalyst's, and pages that came from an origin.
}

func newOwnRequests() ownRequests {
	return ownRequests{container.NewLRU[uint64, opening](maxOpened), map[netip.Addr]*reader{}}
}

// refusedAsUncached reports whether Squid refused a request that was only-if-cached. No browser sends it one.
func refusedAsUncached(r *accesslog.Record) bool {
	return r.Method == http.MethodGet && r.Status == http.StatusGatewayTimeout && r.BaseResult() == "TCP_MISS" &&
		strings.HasSuffix(r.Hierarchy, "NONE") && r.Elapsed < readFollows
}

// observe takes the lines in the order of the log.
func (o ownRequests) observe(r *accesslog.Record) {
	c := o.clients[r.Client]
	if c == nil {
		c = &reader{}
		if len(o.clients) < maxClients || r.Client.IsLoopback() {
			o.clients[r.Client] = c
		}
	}
	if refusedAsUncached(r) {
		if _, again := o.opened.Peek(^id(r.URL)); !again { // Without a feed, catalyst looks several times for each page.
			c.likeCatalyst++
		}
		o.opened.Put(^id(r.URL), opening{})
		return
	}
	c.requests, c.bytes = c.requests+1, c.bytes+r.Size
	if !r.Page() {
		return
	}
	if last, ok := o.opened.Peek(id(r.URL)); ok && last.client != r.Client && r.SquidHit() && r.Time.Sub(last.at).Abs() <= readFollows {
		c.likeCatalyst++
		return
	}
	o.opened.Put(id(r.URL), opening{r.Client, r.Time})
	if strings.Contains(r.Result, "TCP_MISS") {
		c.missed++
	}
}

// addresses returns those of catalyst. A user also has pages that miss, and a user in a class that opens
// a page together has only a few telling requests, so an address off this host needs many.
func (o ownRequests) addresses() (own []netip.Addr) {
	const many = 50
	for address, c := range o.clients {
		if c.likeCatalyst > 4*c.missed && (address.IsLoopback() || c.likeCatalyst >= many) {
			own = append(own, address)
		}
	}
	slices.SortFunc(own, netip.Addr.Compare)
	return own
}
