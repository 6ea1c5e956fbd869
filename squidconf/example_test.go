package squidconf_test

import (
	"fmt"
	"strings"

	"github.com/catalyst/catalyst/squidconf"
)

func ExampleLines() {
	// With no existing configuration, the lines are for a Squid with the stock settings.
	lines, err := squidconf.Lines(squidconf.Options{
		HTTP: "127.0.0.1:3150", ICP: "127.0.0.1:3151", Feed: "127.0.0.1:3152", ICAP: "127.0.0.1:3153",
		Squid: "127.0.0.1:3128", SquidICP: "127.0.0.1:3130",
	}, nil)
	if err != nil {
		panic(err)
	}
	for line := range strings.Lines(lines) {
		if strings.HasPrefix(line, "cache_peer ") {
			fmt.Print(line)
		}
	}
	// Output: cache_peer 127.0.0.1 sibling 3150 3151 proxy-only no-digest no-netdb-exchange connect-timeout=2 name=catalyst
}
