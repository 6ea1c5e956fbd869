package media

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"
)

// timing reads the start of an MP4, WebM, WAV or MP3 file of that size. It
// returns the bytes before the first sample and the playing time, or zeros.
func timing(head []byte, size int64) (header int64, seconds float64) {
	switch {
	case len(head) < 64:
	case string(head[4:8]) == "ftyp":
		header, seconds = mp4(head)
	case string(head[:4]) == "\x1a\x45\xdf\xa3":
		seconds = webm(head)
	case string(head[:4]) == "RIFF" && string(head[8:16]) == "WAVEfmt ":
		seconds = float64(size) / float64(binary.LittleEndian.Uint32(head[28:]))
	default:
		header, seconds = mp3(head, size)
	}
	if header < 0 || header >= size || !(seconds > 0 && seconds < 1e6) {
		return 0, 0
	}
	return header, seconds
}

// mp4 finds the movie header, which comes first in a file that is made for streaming.
func mp4(b []byte) (header int64, seconds float64) {
	word := func(at int64) int64 { return int64(binary.BigEndian.Uint32(b[at:])) }
	for at := int64(0); at+40 <= int64(len(b)) && word(at) >= 8; {
		switch string(b[at+4 : at+8]) {
		case "moov":
			header, at = at+word(at), at+8
		case "mvhd":
			if b[at+8] == 1 { // Version 1 has 64-bit times.
				return header, float64(word(at+32)<<32|word(at+36)) / float64(word(at+28))
			}
			return header, float64(word(at+24)) / float64(word(at+20))
		default:
			at += word(at)
		}
	}
	return 0, 0
}

func webm(b []byte) float64 {
	const segment, info, timestampScale, duration = 0x18538067, 0x1549a966, 0x2ad7b1, 0x4489
	number := func(b []byte) (n uint64) {
		for _, c := range b {
			n = n<<8 | uint64(c)
		}
		return n
	}
	// next reads a number whose first set bit gives its width.
	next := func() (n, marker uint64) {
		width := min(bits.LeadingZeros8(b[0])+1, 8)
		n, b = number(b[:width]), b[width:]
		return n, 1 << (7 * width)
	}
	nanoseconds, ticks := 1e6, 0.0
	for len(b) >= 16 {
		id, _ := next()
		size, marker := next()
		size &^= marker
		if id == segment || id == info {
			continue // Descend into the element.
		}
		if size > uint64(len(b)) {
			break
		}
		switch {
		case id == timestampScale:
			nanoseconds = float64(number(b[:size]))
		case id == duration && size == 4:
			ticks = float64(math.Float32frombits(uint32(number(b[:size]))))
		case id == duration:
			ticks = math.Float64frombits(number(b[:size]))
		}
		b = b[size:]
	}
	return ticks * nanoseconds / 1e9
}

// mp3 uses the frame count that an encoder puts in the first frame, or else that frame's bit rate.
func mp3(b []byte, size int64) (header int64, seconds float64) {
	if string(b[:3]) == "ID3" {
		header = 10 + (int64(b[6])<<21 | int64(b[7])<<14 | int64(b[8])<<7 | int64(b[9]))
	}
	if header+64 > int64(len(b)) || b[header] != 0xff || b[header+1]&0xe6 != 0xe2 {
		return 0, 0
	}
	frame := b[header:][:64]
	kilobits, samples := [16]float64{0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320}, 1152.0
	hertz := [4]float64{44100, 48000, 32000}[frame[2]>>2&3]
	if version := frame[1] >> 3 & 3; version != 3 {
		kilobits, samples = [16]float64{0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160}, 576
		hertz /= float64(4 - version)
	}
	if at := max(bytes.Index(frame[:48], []byte("Xing")), bytes.Index(frame[:48], []byte("Info"))); at > 0 && frame[at+7]&1 != 0 {
		return header, float64(binary.BigEndian.Uint32(frame[at+8:])) * samples / hertz
	}
	return header, float64(size-header) * 8 / (1000 * kilobits[frame[2]>>4])
}
