package httpclient

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Nothing here is dialled.
func TestCheck(t *testing.T) {
	p := netip.MustParsePrefix
	g, err := NewGuard([]netip.Prefix{p("10.1.0.0/16"), p("11.2.3.0/24"), p("12.0.0.0/8")},
		[]netip.Prefix{p("10.1.2.0/24"), p("11.0.0.0/8"), p("12.0.0.0/8")})
	require.NoError(t, err)
	require.True(t, g.own[netip.MustParseAddr("127.0.0.1")])
	g.own[netip.MustParseAddr("13.0.0.1")] = true
	for address := range strings.FieldsSeq("13.0.0.2:80 [2600::1]:443 10.1.0.1:8080 [::ffff:10.1.0.1]:1 11.2.3.4:22 name.test:1") {
		require.NoError(t, g.CheckLiteral(address), address)
	}
	for address := range strings.FieldsSeq(`13.0.0.1:80 13.0.0.2:25 10.1.2.3:80 11.0.0.1:80 12.0.0.1:80 127.0.0.1:80 0.0.0.0:80 10.0.0.1:80
		192.168.0.1:80 172.16.0.1:80 100.64.0.1:80 169.254.0.1:80 224.0.0.1:80 [::1]:80 [::]:80 [fe80::1%lo]:80 [fd00::1]:80
		[::ffff:127.0.0.1]:80 [64:ff9b::a00:1]:80 [2002:a00:1::]:80`) {
		assert.ErrorIs(t, g.CheckLiteral(address), ErrRefused, address)
	}
}

func TestAnIntranetIsNeitherPublicNorLoopback(t *testing.T) {
	g, err := NewGuard(nil, nil)
	require.NoError(t, err)
	for address, want := range map[string]bool{"10.1.2.3": true, "::ffff:192.168.0.1": true, "fd00::1": true, "127.0.0.1": false, "::1": false,
		"93.184.216.34": false} {
		assert.Equal(t, want, g.Intranet(netip.MustParseAddr(address)), address)
	}
}
