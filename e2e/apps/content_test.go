package apps

import (
	"crypto/sha256"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/jpeg"
	"math/rand/v2"
	"slices"
	"strings"
)

const (
	user     = "Reader"
	password = "only-for-this-benchmark"
)

// article is a page that each application is given. It has a picture at the top and one half way down.
type article struct {
	Title      string
	Paragraphs []paragraph
	Pictures   [2]string
}

// paragraph has one link, to another article.
type paragraph struct{ Before, Link, After string }

// articles returns the same forty articles on every run.
func articles() []article {
	const linksEach = 14
	random := rand.New(rand.NewPCG(1, 1))
	words := strings.Fields("the of a lecture campus library term method seminar archive results course theory practice reading notes faculty")
	prose := func(length int) (text string) {
		for range length {
			text += words[random.IntN(len(words))] + " "
		}
		return strings.TrimSpace(text)
	}
	var all []article
	for period := range strings.FieldsSeq("Ancient Medieval Modern Applied Comparative") {
		for subject := range strings.FieldsSeq("music law medicine geometry poetry trade painting astronomy") {
			n := len(all)
			all = append(all, article{Title: period + " " + subject,
				Pictures: [2]string{fmt.Sprintf("top%d.jpg", n), fmt.Sprintf("middle%d.jpg", n)}})
		}
	}
	for i := range all {
		for _, other := range slices.DeleteFunc(random.Perm(len(all)), func(n int) bool { return n == i })[:linksEach] {
			all[i].Paragraphs = append(all[i].Paragraphs, paragraph{prose(45), all[other].Title, prose(25) + "."})
		}
	}
	return all
}

// wikitext writes the article for a wiki that links with [[Title]] and shows a picture by that format.
func (a article) wikitext(pictureFormat string) (text string) {
	for i, p := range a.Paragraphs {
		if half := len(a.Paragraphs) / 2; i%half == 0 {
			text += fmt.Sprintf(pictureFormat, a.Pictures[i/half]) + "\n\n"
		}
		text += fmt.Sprintf("%s [[%s]] %s\n\n", p.Before, p.Link, p.After)
	}
	return text
}

// picture returns a JPEG of coloured blocks.
func picture(name string) string {
	random := rand.New(rand.NewChaCha8(sha256.Sum256([]byte(name))))
	canvas := image.NewRGBA(image.Rect(0, 0, 480, 320))
	for range 400 {
		x, y := random.IntN(480), random.IntN(320)
		paint := image.NewUniform(color.RGBA{byte(random.Uint32()), byte(random.Uint32()), byte(random.Uint32()), 255})
		draw.Draw(canvas, image.Rect(x, y, x+5+random.IntN(55), y+5+random.IntN(55)), paint, image.Point{}, draw.Src)
	}
	var file strings.Builder
	_ = jpeg.Encode(&file, canvas, &jpeg.Options{Quality: 70})
	return file.String()
}
