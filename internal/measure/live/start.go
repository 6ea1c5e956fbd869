package live

import (
	"context"
	"fmt"
	"path/filepath"
	"strconv"

	"github.com/catalyst/catalyst/internal/measure/sandbox"
)

// socketLog is the log of each request's method, and its client and server connections.
const socketLog = "sockets.log"

// start runs Squid, and catalyst if the set-up has it. The returned function stops catalyst.
func (t Trial) start(ctx context.Context, squid *sandbox.Squid, ca *sandbox.CA) (stop func() error, err error) {
	caFile, err := squid.Write("ca.pem", ca.PEM)
	if err != nil {
		return nil, err
	}
	conf := "http_port " + squid.HTTP + "\n"
	if t.HTTPS {
		conf = squid.Bumping(caFile) + "ssl_bump peek step1\nssl_bump bump all\n"
	}
	conf += squid.Private() + fmt.Sprintf(`logformat sockets %%rm %%>a:%%>p %%<la:%%<lp:%%<p
access_log stdio:%s sockets
acl readers src 127.0.0.0/8
http_access allow readers
`, filepath.Join(squid.Dir, socketLog))
	if t.Setup == NoCache {
		conf += "cache deny all\n"
	}
	if t.Setup == NoCache || t.Setup == Alone {
		return func() error { return nil }, squid.Start(ctx, conf)
	}

	j := Joining{HTTPS: t.HTTPS && t.Setup != Through, NoPeer: t.Setup == Through, Flags: map[string][]string{
		"policy": {t.Policy}, "links": {strconv.Itoa(t.Links)}, "images": {strconv.Itoa(t.Images)}, "ca-file": {caFile},
		// One host stands in for the whole web, and the readers are far quicker than people.
		"host-rate": {"0"}, "host-conns": {"64"}, "max-rate": {"0"},
	}}
	switch {
	case t.Setup == Through && t.HTTPS:
		j.Flags["warm"] = []string{"true"}
	case t.Setup == Through:
		j.Flags["parent-proxy"] = []string{squid.HTTP}
	case t.Setup == Obeying:
		j.Flags["through-squid"] = []string{"true"}
	case t.Setup == Helper: // This filter costs nothing, so the trial shows the cost of the helper alone.
		conf, j.Program = conf+"adapted_http_access allow all\n", t.Program
	}
	d, err := j.Start(ctx, squid, conf)
	if err != nil {
		return nil, err
	}
	return d.Close, nil
}
