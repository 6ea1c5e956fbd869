package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/fetch/httpclient"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/operate/config"
)

// squids are the proxies that share this catalyst.
type squids struct {
	clients []*httpclient.SquidCache
	byHost  map[netip.Addr]int // byHost indexes clients. An unknown sender counts as the first Squid.
}

func (s *squids) dial(ctx context.Context, all []config.Squid) error {
	s.byHost = map[netip.Addr]int{}
	for i, squid := range all {
		client, err := httpclient.DialSquid(ctx, squid.HTTP.String(), squid.ICP.String())
		if err != nil {
			return fmt.Errorf("%w: check --squid-icp", err)
		}
		s.clients = append(s.clients, client)
		if i == 0 {
			continue
		}
		addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", squid.HTTP.Host)
		if err != nil {
			return fmt.Errorf("%w: check --squid", err)
		}
		for _, a := range addresses {
			s.byHost[a.Unmap()] = i
		}
	}
	return nil
}

// load sends one of the helper's loads to the Squid at an address.
func (s *squids) load(squid netip.Addr, u weburl.URL, header http.Header) (httpcache.Response, error) {
	resp, err := s.clients[s.byHost[squid]].Load(context.Background(), u, header)
	if err != nil {
		return httpcache.Response{}, err
	}
	return request.ResponseOf(resp), nil
}

func (s *squids) stats() (sum httpclient.SquidStats) {
	for _, c := range s.clients {
		one := c.Stats()
		sum.Unanswered += one.Unanswered
		sum.Reads += one.Reads
		sum.Refused += one.Refused
		sum.Failed += one.Failed
	}
	return sum
}

func (s *squids) close() (err error) {
	for _, c := range s.clients {
		err = errors.Join(err, c.Close())
	}
	return err
}
