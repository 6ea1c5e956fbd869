package parser

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestLazyImages(t *testing.T) {
	for page, want := range map[string]string{
		`<img data-src=/a data-lazyload=true><div data-bg=/b></div>`:                "/a /b",
		`<img src="data:," data-src=/a>`:                                            "/a",
		`<img src=/blank.gif data-lazy-src=/a><img data-original=/b>`:               "/a /b",
		`<img data-src=/a data-srcset="/b 400w, /c 900w" data-sizes=400px>`:         "/b",
		`<img data-src=/a srcset="data:image/gif;base64,AA">`:                       "/a",
		`<picture><source data-srcset=/a><img data-src=/b></picture>`:               "/a",
		`<img src=/a data-lazy=true><img src=/b data-src="/c_{width}x.jpg">`:        "/a /b",
		`<img data-src=/pixel width=1 height=1><img data-src="javascript:go(/a/)">`: "",
	} {
		assert.Equal(t, want, targets(parsePage(t, page)), page)
	}
}

func TestEachScreenTakesItsOwnVariant(t *testing.T) {
	for page, want := range map[string]string{
		`<img src=/1 srcset="/2 2x">`: "/1 /1 /2 /2 /2 /2",
		`<img srcset="/s 640w, /m 1280w, /l 2000w" sizes="(max-width: 600px) 100vw, 50vw">`: "/s /m /m /m /l /m",
		`<picture><source media="(orientation: portrait)" srcset=/tall><img ` +
			`src=/wide></picture>`: "/wide /wide /wide /wide /wide /tall",
		`<picture><source media="(min-resolution: 2dppx)" srcset="data:,"><img src=/1 srcset="/1 2x"></picture>`: "",
	} {
		doc := parsePage(t, page)
		variants := doc.Variants[doc.Resources[0].URL]
		assert.Equal(t, want, strings.TrimSpace(strings.ReplaceAll(strings.Join(variants[:], " "), site, "")), page)
	}
}

func TestSlotWidth(t *testing.T) {
	for sizes, want := range map[string]float64{
		"": 1280, "auto, 20em": 320, "(min-width: 2000px) 9px, 25vw": 320, "calc(50vw - 2 * 20px)": 600, "calc((100vw - 80px) / 4)": 300,
		"(min-width: 9px) min(100vw, 900px, 80vw), 5px": 900, "max(10px, 1em)": 16, "calc(1px / 0)": 1280, "var(--w)": 1280, "calc(((": 1280,
	} {
		assert.InDelta(t, want, desktop().slotWidth(sizes), 0.01, sizes)
	}
}
