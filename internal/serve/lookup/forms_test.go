package lookup

import (
	"net/http"
	"net/netip"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/httpcache"
)

func TestAPostThatTheFullTableForgetsStillWithholdsOlderCopies(t *testing.T) {
	const page = "https://a.test/thread"
	author, reader := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")
	fetched, posted := time.Unix(1e9, 0), time.Unix(1e9+1, 0)
	for name, post := range map[string]func(*Copies, netip.Addr, string, time.Time){
		"a form": (*Copies).FormSubmitted, "a script": (*Copies).ScriptPosted,
	} {
		copies := newCopies()
		granted := func(client netip.Addr) bool {
			return copies.Reserve(page, client, func() http.Header { return nil }, posted) != nil
		}
		meta := httpcache.Meta{Received: httpcache.At(fetched), Expires: httpcache.At(fetched.Add(time.Minute))}
		copies.Add(page, reader, Copy{Key: "key", Meta: meta, Sent: fetched, Shared: true}, fetched)
		post(copies, author, "a.test", posted)
		assert.False(t, granted(author), name)
		assert.True(t, granted(reader), name)
		for n := range maxForms {
			copies.FormSubmitted(reader, strconv.Itoa(n), fetched)
		}
		assert.False(t, granted(author), name)
	}
}
