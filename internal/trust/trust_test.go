package trust

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/accesslog"
)

func TestProof(t *testing.T) {
	type record = accesslog.Record
	now, client := time.Unix(1e9, 0), netip.MustParseAddr("10.0.0.1")
	see := func(table *Table, late bool, change func(*record)) {
		r := &record{Time: now, Client: client, Method: "GET", URL: "https://a.test/", Status: 200, ContentType: "text/html", CacheControl: "max-age=60"}
		change(r)
		table.Observe(r, late)
	}
	public := func(*record) {}
	proven := func(table *Table) bool { return table.Anonymous(client, "http://a.test/news", now) }

	table := New()
	see(table, true, public)
	assert.False(t, proven(table), "a late line proves nothing")
	see(table, false, public)
	see(table, false, func(r *record) { r.ContentType, r.CacheControl = "application/json", "no-store" })
	assert.True(t, proven(table))
	assert.False(t, table.Anonymous(client.Next(), "http://a.test/", now))
	assert.False(t, table.Anonymous(client, "http://b.test/", now))
	assert.False(t, table.Anonymous(client, "http://a.test/", now.Add(proofLasts)))
	now = now.Add(time.Second)
	table.Doubt(now)
	assert.False(t, proven(table))

	for name, change := range map[string]func(*record){
		"private":     func(r *record) { r.CacheControl = "private, max-age=60" },
		"unmarked":    func(r *record) { r.CacheControl = "" },
		"stale":       func(r *record) { r.Age = "61" },
		"varies":      func(r *record) { r.Vary = "cookie" },
		"sets cookie": func(r *record) { r.SetCookie = true },
		"sign-on":     func(r *record) { r.Status, r.ContentType, r.SetCookie = 302, "", true },
		"POST":        func(r *record) { r.Method, r.ContentType = "POST", "" },
		"failed POST": func(r *record) { r.Method, r.Error = "POST", "ERR_READ_ERROR" },
		"credentials": func(r *record) { r.Authorization = true },
	} {
		see(table, false, public)
		assert.True(t, proven(table), name)
		see(table, true, change)
		see(table, false, func(r *record) { r.Result = "TCP_MEM_HIT" })
		see(table, false, func(r *record) { r.Destination = "iframe" })
		see(table, false, func(r *record) { r.Elapsed = time.Second })
		assert.False(t, proven(table), name)
	}
}
