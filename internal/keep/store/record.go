package store

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"net/http"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/keep/index"
)

// This is the stored format, whose version is formatVersion. Each object has two keys, which are written in
// one batch. Numbers are varints, and each string follows its length.
//
//	'm' id   Meta, size, used, and perhaps a site hash of 4 bytes: all that the index needs
//	'o' id   Meta, status, URL, count of fields, their names and values, body
const (
	entrySpace  = 'm'
	objectSpace = 'o'
)

var errRecord = errors.New("malformed record")

// id is the start of the SHA-256 of a URL.
type id [16]byte

func idOf(url []byte) id {
	sum := sha256.Sum256(url)
	return id(sum[:])
}

func siteHash(site string) uint32 { return uint32(xxhash.Sum64String(site)) | 1 }

func (i id) key(space byte) []byte { return append([]byte{space}, i[:]...) }

func encodeEntry(e index.Entry) []byte {
	b := binary.AppendUvarint(e.Append(nil), uint64(e.Size))
	var used byte
	if e.Used {
		used = 1
	}
	return binary.BigEndian.AppendUint32(append(b, used), e.Site)
}

func decodeEntry(b []byte) (index.Entry, error) {
	meta, err := httpcache.ParseMeta(b)
	if err != nil {
		return index.Entry{}, err
	}
	r := reader{rest: b[httpcache.MetaSize:]}
	e := index.Entry{Meta: meta, Size: int64(r.number()), Used: r.number() == 1}
	if len(r.rest) >= 4 {
		e.Site = binary.BigEndian.Uint32(r.rest)
	}
	if e.Size <= 0 {
		return e, errRecord
	}
	return e, r.err
}

func encodeObject(o *httpcache.Object) []byte {
	b := o.Append(make([]byte, 0, 1024+len(o.Body)))
	text := func(s string) { b = append(binary.AppendUvarint(b, uint64(len(s))), s...) }
	b = binary.AppendUvarint(b, uint64(o.Status))
	text(string(o.URL))
	var count uint64
	for _, values := range o.Header {
		count += uint64(len(values))
	}
	b = binary.AppendUvarint(b, count)
	for name, values := range o.Header {
		for _, value := range values {
			text(name)
			text(value)
		}
	}
	return append(b, o.Body...)
}

// decodeObject parses an object record. The body shares memory with b.
func decodeObject(b []byte) (*httpcache.Object, error) {
	meta, err := httpcache.ParseMeta(b)
	if err != nil {
		return nil, err
	}
	r := reader{rest: b[httpcache.MetaSize:]}
	o := &httpcache.Object{Meta: meta}
	o.Status, o.URL, o.Header = r.number(), weburl.URL(r.text()), http.Header{}
	for count := r.number(); count > 0 && r.err == nil; count-- {
		name := r.text()
		o.Header[name] = append(o.Header[name], r.text())
	}
	o.Body = r.rest
	return o, r.err
}

type reader struct {
	rest []byte
	err  error
}

func (r *reader) number() int {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 || n >= 1<<31 {
		r.err = errRecord
		return 0
	}
	r.rest = r.rest[size:]
	return int(n)
}

func (r *reader) text() string {
	n := r.number()
	if n > len(r.rest) {
		r.err = errRecord
		return ""
	}
	s := string(r.rest[:n])
	r.rest = r.rest[n:]
	return s
}
