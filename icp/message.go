// Package icp implements version 2 of the Internet Cache Protocol (RFC 2186),
// by which one web cache asks another whether it holds a URL.
package icp

import (
	"bytes"
	"encoding/binary"
	"errors"
)

// Opcode is the kind of a message.
type Opcode uint8

// Caches exchange these opcodes. Other opcodes are decoded too, and keep their number.
const (
	OpQuery  Opcode = 1
	OpHit    Opcode = 2
	OpMiss   Opcode = 3
	OpDenied Opcode = 22
)

const (
	version       = 2
	headerSize    = 20
	requesterSize = 4 // The requester's address precedes the URL in a query.
	maxSize       = 16384
)

// ErrMalformed reports a message that RFC 2186 does not allow.
var ErrMalformed = errors.New("icp: malformed message")

// Message is one datagram. The option and address fields are sent as zero and
// ignored on receipt, as a cache that supports no option may do.
type Message struct {
	Op  Opcode
	ID  uint32 // A reply repeats the request number of its query.
	URL []byte
}

// Parse decodes a datagram. The URL of the result points into b.
func Parse(b []byte) (Message, error) {
	if len(b) <= headerSize || len(b) > maxSize || b[1] != version ||
		int(binary.BigEndian.Uint16(b[2:])) != len(b) {
		return Message{}, ErrMalformed
	}
	m := Message{Op: Opcode(b[0]), ID: binary.BigEndian.Uint32(b[4:])}
	start := m.urlOffset()
	if start >= len(b)-1 || start+bytes.IndexByte(b[start:], 0) != len(b)-1 {
		return Message{}, ErrMalformed
	}
	m.URL = b[start : len(b)-1]
	return m, nil
}

// AppendBinary appends the datagram to b. It fails if the URL is empty, holds
// a NUL or does not fit in a message.
func (m Message) AppendBinary(b []byte) ([]byte, error) {
	size := m.urlOffset() + len(m.URL) + 1
	if len(m.URL) == 0 || size > maxSize || bytes.IndexByte(m.URL, 0) >= 0 {
		return b, ErrMalformed
	}
	head := [headerSize + requesterSize]byte{byte(m.Op), version}
	binary.BigEndian.PutUint16(head[2:], uint16(size))
	binary.BigEndian.PutUint32(head[4:], m.ID)
	b = append(b, head[:m.urlOffset()]...)
	return append(append(b, m.URL...), 0), nil
}

func (m Message) urlOffset() int {
	if m.Op == OpQuery {
		return headerSize + requesterSize
	}
	return headerSize
}
