package images

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/jpeg"
	"image/png"
	"math/bits"
	"slices"

	"golang.org/x/image/draw"
)

const (
	maxPixels = 12_600_000 // maxPixels allows a 12-megapixel photograph.
	maxScans  = 32         // Each scan is a pass over the whole of a progressive JPEG.
)

// level is how far an image is reduced.
type level struct {
	side    int   // side limits the longer side, in pixels.
	quality int   // quality applies to a JPEG.
	keep    uint8 // keep masks the colour bits of a PNG.
}

// levelFor returns the level for a link's rate in bytes a second.
func levelFor(rate int64) level {
	switch {
	case rate >= 2_000_000/8:
		return level{1600, 70, 0xfc}
	case rate >= 256_000/8:
		return level{1024, 55, 0xf8}
	default:
		return level{640, 40, 0xf0}
	}
}

// reduce returns a smaller file of the same format, or nil.
func reduce(file []byte, l level) []byte {
	size, format, err := image.DecodeConfig(bytes.NewReader(file))
	pixelsAt := max(bytes.Index(file, []byte("IDAT")), 0)
	switch {
	case err != nil || size.Width < 1 || size.Height < 1 || size.Width > maxPixels/size.Height:
		return nil
	case format == "jpeg" && bytes.Count(file, []byte("\xff\xda")) <= maxScans:
	case format == "png" && !bytes.Contains(file[:pixelsAt], []byte("acTL")) && !bytes.Contains(file[:pixelsAt], []byte("eXIf")):
		// The PNG is neither animated nor rotated.
	default:
		return nil
	}
	picture, _, err := image.Decode(bytes.NewReader(file))
	if err != nil {
		return nil
	}
	var out bytes.Buffer
	picture = fit(picture, l.side)
	if format == "png" {
		err = png.Encode(&out, coarsen(picture, l.keep))
	} else {
		err = jpeg.Encode(&out, picture, &jpeg.Options{Quality: l.quality})
	}
	if err != nil {
		return nil
	}
	small := out.Bytes()
	if format == "jpeg" {
		small = slices.Insert(small, 2, orientation(file)...)
	}
	if len(small) > len(file)/10*9 { // The saving is not worth the loss of quality.
		return nil
	}
	return bytes.Clone(small)
}

// fit scales by at most half at a time, so that the quick scaler skips no pixel.
func fit(picture image.Image, side int) image.Image {
	for {
		size := picture.Bounds().Size()
		longest := max(size.X, size.Y)
		if longest <= side {
			return picture
		}
		to := max(longest/2, side)
		smaller := image.NewRGBA(image.Rect(0, 0, max(size.X*to/longest, 1), max(size.Y*to/longest, 1)))
		draw.ApproxBiLinear.Scale(smaller, smaller.Bounds(), picture, picture.Bounds(), draw.Src, nil)
		picture = smaller
	}
}

// coarsen drops the low bits of each colour, keeping black, white and transparency.
func coarsen(picture image.Image, keep uint8) image.Image {
	out := image.NewNRGBA(picture.Bounds())
	draw.Draw(out, out.Bounds(), picture, picture.Bounds().Min, draw.Src)
	for i, value := range out.Pix {
		if i%4 != 3 {
			out.Pix[i] = value&keep | value>>bits.OnesCount8(keep)
		}
	}
	return out
}

// orientation returns an Exif segment that holds only the JPEG's orientation, or nil.
func orientation(file []byte) []byte {
	_, tiff, _ := bytes.Cut(file, []byte("Exif\x00\x00"))
	if len(tiff) < 8 {
		return nil
	}
	var order binary.ByteOrder = binary.BigEndian
	if tiff[0] == 'I' {
		order = binary.LittleEndian
	}
	const tag, entrySize = 0x0112, 12
	folder := tiff[min(uint64(order.Uint32(tiff[4:])), uint64(len(tiff))):]
	for i := 0; 2+(i+1)*entrySize <= len(folder) && i < int(order.Uint16(folder)); i++ {
		if entry := folder[2+i*entrySize:]; order.Uint16(entry) == tag {
			const segment = "\xff\xe1\x00\x22Exif\x00\x00MM\x00\x2a\x00\x00\x00\x08\x00\x01\x01\x12\x00\x03\x00\x00\x00\x01"
			return append(binary.BigEndian.AppendUint16([]byte(segment), order.Uint16(entry[8:])), 0, 0, 0, 0, 0, 0)
		}
	}
	return nil
}
