package httpclient

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go4.org/netipx"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

func TestOnlyTheOriginsAnswerForTheURLItselfIsTaken(t *testing.T) {
	const page, query = "https://a.test/p", "https://a.test/p?id=1"
	for _, c := range []struct {
		url weburl.URL
		report
		want error
	}{
		{page, report{passed: true, requested: page, rewritten: "-"}, nil},
		{page, report{passed: true, requested: page, rewritten: page}, nil},
		{query, report{passed: true, requested: page + "?", rewritten: "-"}, nil},
		{page, report{requested: page, rewritten: "-"}, ErrBlocked},
		{page, report{passed: true, requested: page + "?", rewritten: "-"}, ErrBlocked},
		{page, report{passed: true, requested: "https://safe.a.test/p", rewritten: "-"}, ErrBlocked},
		{query, report{passed: true, requested: page + "?", rewritten: query + "&safe=on"}, ErrBlocked},
		{query, report{passed: true, requested: query + "&safe=on", rewritten: "-"}, ErrBlocked},
		{page, report{passed: true, requested: page, rewritten: "-", errorPage: "ERR_ACCESS_DENIED"}, ErrBlocked},
		{page, report{passed: true, requested: page, rewritten: "-", errorPage: "403"}, ErrBlocked},
		{page, report{passed: true, requested: page, rewritten: "-", errorPage: "ERR_TOO_BIG"}, ErrTooLarge},
	} {
		assert.Equal(t, c.want, c.fault(c.url), "%+v", c)
	}
	err := report{passed: true, requested: page, rewritten: "-", errorPage: "ERR_DNS_FAIL"}.fault(page)
	assert.ErrorContains(t, err, "ERR_DNS_FAIL")
}

func TestTheGuardsRangesSayWhatItsCheckDoes(t *testing.T) {
	prefixes := func(texts ...string) (all []netip.Prefix) {
		for _, text := range texts {
			all = append(all, netip.MustParsePrefix(text))
		}
		return all
	}
	g, err := NewGuard(prefixes("10.0.0.0/8", "10.1.2.0/24", "8.8.0.0/16", "9.0.0.0/8", "fd00::/8"),
		prefixes("10.1.0.0/16", "9.0.0.0/8", "2600::/16"))
	require.NoError(t, err)
	g.own[netip.MustParseAddr("11.0.0.1")] = true
	refused, own, narrow := g.Ranges()
	addresses := []netip.Addr{netip.MustParseAddr("11.0.0.1")}
	for _, r := range slices.Concat(refused, narrow) {
		addresses = append(addresses, r.From(), r.From().Prev(), r.To(), r.To().Next())
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		a, b := byte(random.Uint32()), byte(random.Uint32())
		addresses = append(addresses, netip.AddrFrom4([4]byte{a, b, 2, 1}), netip.AddrFrom16([16]byte{a, b, 15: 1}))
	}
	for _, addr := range slices.DeleteFunc(addresses, func(a netip.Addr) bool { return !a.IsValid() }) {
		in := func(ranges []netipx.IPRange) bool {
			return slices.ContainsFunc(ranges, func(r netipx.IPRange) bool { return r.Contains(addr) })
		}
		assert.Equal(t, g.Check(netip.AddrPortFrom(addr, 443)) != nil, in(refused) || in(own), addr)
		assert.Equal(t, g.Check(netip.AddrPortFrom(addr, 22)) != nil, in(refused) || in(own) || in(narrow), addr)
	}
}
