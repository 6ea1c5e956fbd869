package e2e

import (
	"bytes"
	"image"
	"image/jpeg"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/testenv"
)

func TestAReducedImageGoesOnlyToASlowClient(t *testing.T) {
	t.Parallel()
	var file bytes.Buffer
	picture := &image.Gray{Pix: []byte(noise("", 800*100)), Stride: 800, Rect: image.Rect(0, 0, 800, 100)}
	require.NoError(t, jpeg.Encode(&file, picture, &jpeg.Options{Quality: 95}))
	bothSchemes(t, func(t *testing.T, p *pair) {
		p.extra = "refresh_pattern . 60 100% 60 ignore-private ignore-no-store override-expire\ncollapsed_forwarding on"
		const jpg, asImage = "Content-Type: image/jpeg", "Accept: image/*"
		photo := p.site.page("/a.jpg", file.String(), "Cache-Control: public, s-maxage=600", jpg, `ETag: "a"`)
		exact := p.site.page("/b.jpg", file.String(), "Cache-Control: max-age=600, no-transform", jpg)
		p.site.page("/gallery", images("/a.jpg", "/b.jpg"), fresh)
		slow, fast := p.start().user(2), p.user(3)
		fast.index("/gallery")

		for _, c := range []struct {
			*user
			field string
			width int
		}{{slow, "Save-Data: off", 640}, {fast, "Save-Data: on", 800}} {
			var small reply
			testenv.Await(t, "a reduced image", func() bool {
				small = c.get(photo, asImage, c.field)
				return len(small.body) < file.Len()
			})
			size, err := jpeg.DecodeConfig(strings.NewReader(small.body))
			require.NoError(t, err)
			assert.Equal(t, c.width, size.Width)
			assert.Regexp(t, "^private", small.header.Get("Cache-Control"))
			assert.Empty(t, small.header.Get("ETag"))
			assert.Len(t, fast.get(photo, asImage).body, file.Len(), "the next client")
		}
		assert.Len(t, slow.get(exact, asImage).body, file.Len())
		assert.Len(t, slow.get(photo, asImage, "Cache-Control: no-transform").body, file.Len())
		assert.Len(t, slow.get(photo, "Accept: */*", "Save-Data: on").body, file.Len(), "a download")
		assert.Equal(t, file.String()[:100], slow.get(photo, asImage, "Range: bytes=0-99").body)
		assert.Equal(t, 1, p.site.count("/a.jpg"))
	}, "save-data", "true", "slow-net", "127.0.0.2=56kbit")
}

func TestAHostsFileKeepsTrackersFromBeingPrefetched(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.settings["deny-list"] = p.write("hosts",
		"127.0.0.1 localhost\r\n0.0.0.0 0.0.0.0\r\n0.0.0.0\tads.invalid pixel.invalid xn--a.invalid # caf\xe9\r\n")
	p.site.page("/next", images("http://ads.invalid/a.png", "http://www.pixel.invalid/b.png", "/own.png"), fresh)
	p.start().user(2).index("/next")
	report := p.status()
	assert.EqualValues(t, 2, report.Prefetch.PolicyReads, "only the site itself was asked anything")
	assert.ElementsMatch(t, []string{"/next", "/own.png"}, p.site.prefetched())
}
