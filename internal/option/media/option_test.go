package media_test

import (
	"bytes"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

const film weburl.URL = "https://a.test/film.mp4"

func withFilm(t *testing.T, flags ...string) *campus.Campus {
	pages := campus.Site(map[string]campus.Page{
		"/home": {Fields: campus.Fresh, Body: campus.Links("/lecture")}, "/lecture": {Fields: campus.Fresh, Body: "<video src=film.mp4></video>"},
	})
	c := campus.New(campus.Settings(t, flags...), func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/film.mp4" {
			pages(w, r)
			return
		}
		campus.SetFields(w, campus.Fresh+`|Vary: Accept-Language|Content-Type: video/mp4|ETag: "v1"`)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(make([]byte, 1e6)))
	})
	c.Open(1, "https://a.test/home", "")
	c.Wait(3 * time.Second)
	return c
}

func get(destination, byteRange string) httpcache.Request {
	return httpcache.Request{Method: http.MethodGet, URL: film, Client: campus.Address(1), Header: http.Header{
		"User-Agent": {"Mozilla/5.0 Chrome/140"}, "Sec-Fetch-Dest": {destination}, "Range": {byteRange}, "Accept-Language": {"en-US,en;q=0.9"},
	}}
}

func TestAPrefixGoesOnlyToAPlayerWhichIsThenHeldToItsVersion(t *testing.T) {
	assert.NotContains(t, withFilm(t).Prefetches, film)

	c := withFilm(t, "lead-share", "0.25")
	reply := c.Send(get("video", "bytes=0-"))
	require.True(t, reply.Hit)
	assert.Equal(t, "bytes 0-65535/1000000", reply.Header.Get("Content-Range"))
	assert.Equal(t, `If-Match: "v1"`, c.Media.Versions.Condition(get("video", "bytes=65536-"), c.Now()))
	assert.False(t, c.Send(get("document", "bytes=0-")).Hit, "a download would take the prefix for the file")
}

func TestAWriteToAFileRemovesItsPrefix(t *testing.T) {
	c := withFilm(t, "lead-share", "0.25")
	require.True(t, c.Cache.Has([]byte(film)))
	c.Origin = func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) }
	c.Send(httpcache.Request{Method: http.MethodPut, URL: film, Header: http.Header{}})
	assert.False(t, c.Cache.Has([]byte(film)))
}

func TestAProbeForAnotherVariantDoesNotReplaceAFreshPrefix(t *testing.T) {
	c := withFilm(t, "lead-share", "0.25")
	fetches := len(c.Prefetches)
	german := testenv.Browser("https://a.test", true)
	german.Set("Accept-Language", "de")
	c.Send(httpcache.Request{Method: http.MethodGet, URL: "https://a.test/home", Header: german, Client: campus.Address(2)})
	c.Wait(3 * time.Second)
	assert.Len(t, c.Prefetches, fetches)
}
