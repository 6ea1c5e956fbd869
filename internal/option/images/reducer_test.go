package images

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"image"
	"image/jpeg"
	"image/png"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func noisy(width, height int) *image.NRGBA {
	picture := image.NewNRGBA(image.Rect(0, 0, width, height))
	_, _ = rand.NewChaCha8([32]byte{}).Read(picture.Pix)
	return picture
}

func asPNG(t testing.TB, picture image.Image) []byte {
	var file bytes.Buffer
	require.NoError(t, png.Encode(&file, picture))
	return file.Bytes()
}

func asJPEG(t testing.TB, picture image.Image, quality int) []byte {
	var file bytes.Buffer
	require.NoError(t, jpeg.Encode(&file, picture, &jpeg.Options{Quality: quality}))
	return file.Bytes()
}

func TestSlowerLinksGetSmallerImagesOfTheSameFormat(t *testing.T) {
	picture := noisy(3000, 60)
	for format, file := range map[string][]byte{"png": asPNG(t, picture), "jpeg": asJPEG(t, picture, 90)} {
		last := file
		for _, c := range [][2]int{{1_000_000, 1600}, {100_000, 1024}, {7000, 640}} {
			small := reduce(file, levelFor(int64(c[0])))
			size, got, err := image.DecodeConfig(bytes.NewReader(small))
			require.NoError(t, err)
			assert.Equal(t, format, got)
			assert.Equal(t, image.Pt(c[1], c[1]/50), image.Pt(size.Width, size.Height))
			assert.Less(t, len(small), len(last))
			last = small
		}
	}
}

func TestTransparencyAndOrientationSurvive(t *testing.T) {
	picture := noisy(50, 50)
	small, err := png.Decode(bytes.NewReader(reduce(asPNG(t, picture), levelFor(1))))
	require.NoError(t, err)
	for x := range 50 {
		_, _, _, alpha := small.At(x, x).RGBA()
		require.EqualValues(t, picture.NRGBAAt(x, x).A, alpha>>8)
	}
	const exif = "\xff\xe1\x00\x22Exif\x00\x00II\x2a\x00\x08\x00\x00\x00\x01\x00\x12\x01\x03\x00\x01\x00\x00\x00\x06\x00\x00" +
		"\x00\x00\x00\x00\x00"
	turned := reduce(slices.Insert(asJPEG(t, picture, 100), 2, []byte(exif)...), levelFor(1))
	assert.Contains(t, string(turned[:40]), "\x01\x12\x00\x03\x00\x00\x00\x01\x00\x06")
	_, err = jpeg.Decode(bytes.NewReader(turned))
	require.NoError(t, err)
}

func TestWhatIsUnsafeOrNoGainIsLeftAlone(t *testing.T) {
	photo := asJPEG(t, noisy(99, 99), 95)
	require.NotNil(t, reduce(photo, levelFor(1)))
	const chunk = "\x00\x00\x00\x00acTL"
	animated := binary.BigEndian.AppendUint32([]byte(chunk), crc32.ChecksumIEEE([]byte(chunk[4:])))
	for name, file := range map[string][]byte{
		"small already":   asJPEG(t, noisy(99, 99), 5),
		"too many pixels": asPNG(t, image.NewGray(image.Rect(0, 0, 4000, 4000))),
		"animated":        slices.Insert(asPNG(t, noisy(50, 50)), 33, animated...),
		"many scans":      append(slices.Clone(photo), bytes.Repeat([]byte("\xff\xda"), maxScans)...),
		"cut short":       photo[:len(photo)/2],
		"no image":        []byte("<html>"),
	} {
		assert.Nil(t, reduce(file, levelFor(1)), name)
	}
}

func FuzzReduce(f *testing.F) {
	f.Add(asJPEG(f, noisy(9, 9), 100))
	f.Add(asPNG(f, noisy(9, 9)))
	f.Fuzz(func(t *testing.T, file []byte) {
		require.LessOrEqual(t, len(reduce(file, levelFor(1))), len(file))
		orientation(file)
	})
}

// BenchmarkReduce takes the images in the folder that IMAGES names.
func BenchmarkReduce(b *testing.B) {
	for _, pattern := range []string{"*.jpg", "*.png"} {
		paths, _ := filepath.Glob(filepath.Join(os.Getenv("IMAGES"), pattern))
		if len(paths) == 0 {
			b.Skip("set IMAGES to a folder of .jpg and .png files")
		}
		for _, kilobits := range []int64{2000, 256, 56} {
			b.Run(fmt.Sprint(pattern[2:], "/", kilobits, "kbit"), func(b *testing.B) {
				var before, after int
				var slowest time.Duration
				for _, path := range paths {
					file, err := os.ReadFile(path)
					require.NoError(b, err)
					start := time.Now()
					before, after = before+len(file), after+cmp.Or(len(reduce(file, levelFor(kilobits*125))), len(file))
					slowest = max(slowest, time.Since(start))
				}
				b.ReportMetric(float64(len(paths)), "files")
				b.ReportMetric(float64(before)/1e6, "MB")
				b.ReportMetric(100*float64(after)/float64(before), "%-left")
				b.ReportMetric(slowest.Seconds(), "s-slowest")
			})
		}
	}
}
