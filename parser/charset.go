package parser

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/html"
	"golang.org/x/net/html/charset"
	"golang.org/x/text/encoding"
)

// toUTF8 decodes body. It also returns the charset in which a browser encodes
// the document's queries, which is nil for UTF-8.
func toUTF8(body []byte, contentType string, declared func([]byte) string) ([]byte, encoding.Encoding) {
	const bomSize = 3
	enc, name, certain := charset.DetermineEncoding(body[:min(len(body), bomSize)], contentType)
	if !certain {
		enc, name = charset.Lookup(declared(body))
		if strings.HasPrefix(name, "utf-16") || enc == nil && utf8.Valid(body) {
			// A declaration that could be read as ASCII cannot be in UTF-16.
			name = "utf-8"
		} else if enc == nil {
			enc, name = charset.Lookup("windows-1252")
		}
	}
	if name != "utf-8" {
		if text, err := enc.NewDecoder().Bytes(body); err == nil {
			body = text
		}
	}
	if strings.HasPrefix(name, "utf-") {
		enc = nil
	}
	return bytes.TrimPrefix(body, []byte("\ufeff")), enc
}

// metaCharset returns the charset that a meta element declares. Like Chromium, it looks further than
// the standard's 1,024 bytes.
func metaCharset(body []byte) string {
	const reach = 16 << 10
	z := html.NewTokenizer(bytes.NewReader(body[:min(len(body), reach)]))
	for z.Next() != html.ErrorToken {
		if name, _ := z.TagName(); string(name) != "meta" {
			continue
		}
		meta := &html.Node{Attr: appendAttributes(nil, z)}
		if label := attr(meta, "charset"); label != "" {
			return label
		}
		if _, label, ok := strings.Cut(keyword(meta, "content"), "charset="); ok && keyword(meta, "http-equiv") == "content-type" {
			return strings.Trim(label, `"'; `)
		}
	}
	return ""
}

func ruleCharset(body []byte) string {
	rest, ok := bytes.CutPrefix(body, []byte(`@charset "`))
	if !ok {
		return ""
	}
	label, _, _ := bytes.Cut(rest, []byte(`"`))
	return string(label)
}
