package icp_test

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/catalyst/catalyst/icp"
)

func Example() {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		panic(err)
	}
	ctx, stop := context.WithTimeout(context.Background(), time.Minute)
	defer stop()
	client, err := icp.Dial(ctx, conn.LocalAddr().String())
	if err != nil {
		panic(err)
	}
	defer client.Close()

	server := icp.Server{
		Allow: netip.Addr.IsLoopback,
		Has:   func(url []byte) bool { return string(url) == "http://example.org/" },
	}
	go func() { _ = server.Serve(ctx, conn) }()

	for _, url := range []string{"http://example.org/", "http://example.org/other"} {
		reply, err := client.Query(ctx, url)
		fmt.Println(url, reply == icp.OpHit, err)
	}
	// Output:
	// http://example.org/ true <nil>
	// http://example.org/other false <nil>
}
