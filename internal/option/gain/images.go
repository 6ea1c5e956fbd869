package gain

import "github.com/catalyst/catalyst/internal/base/figure"

// The curve's own sums are for the present --images. This file adds the time that each setting would save, and the bytes
// by which other numbers of images would differ.

// imageSettings is how many numbers of images the curve has: those of ImageCounts, and last the present one.
const imageSettings, presentImages = 6, 5

// ImageCounts returns the values of --images that the curve covers besides the present one.
func ImageCounts() [presentImages]int { return [...]int{0, 2, 5, 10, 20} }

// byImages has a figure for each number of images.
type byImages [imageSettings]float64

func (a *byImages) add(b byImages, times float64) {
	for i := range a {
		a[i] += times * b[i]
	}
}

// beyondPresent returns by how much each figure exceeds that of the present number.
func (a byImages) beyondPresent() byImages {
	for i := range a {
		a[i] -= a[presentImages]
	}
	return a
}

// imageStep is what taking one more link adds.
type imageStep struct {
	Seconds byImages `json:"seconds"`
	// These are like the fields of step, less their values for the present number of images.
	Fetched byImages `json:"fetched"`
	Saved   byImages `json:"saved"`
}

// imageSums has its own counts to divide by, since figures from an earlier release lack these sums.
type imageSums struct {
	Steps  [MaxLinks]imageStep `json:"steps"`
	Clicks float64             `json:"clicks"`
	Alone  float64             `json:"alone"`
}

func (s *imageSums) halve() {
	for i := range s.Steps {
		for _, figures := range [...]*byImages{&s.Steps[i].Seconds, &s.Steps[i].Fetched, &s.Steps[i].Saved} {
			figures.add(*figures, -0.5)
		}
	}
	s.Clicks, s.Alone = s.Clicks/2, s.Alone/2
}

// charge is like curve.charge.
func (s *imageSums) charge(at linkCountRange, bytes byImages, times float64) {
	if at.from < at.to {
		s.Steps[at.from].Fetched.add(bytes, times)
		if at.to < MaxLinks {
			s.Steps[at.to].Fetched.add(bytes, -times)
		}
	}
}

// countLoad credits the numbers of links and images that would have had a clicked page's resources ready.
func (c *curve) countLoad(l *load) {
	if l.rank >= MaxLinks || len(l.slow) == 0 {
		return
	}
	_, alone := l.waited()
	var saved byImages
	for i, images := range c.model.cfg.imagesFor(l.page) {
		saved[i] = alone - l.waitWith(images)
	}
	c.Images.Steps[l.rank].Seconds.add(saved, 1)
	if g := c.guessesFor(l.page); l.rank < g.links {
		g.forecast.seconds += saved[presentImages]
	}
}

// withImages returns a copy of the points of the present level, as they would be with one of the curve's numbers of images.
func (c *curve) withImages(present []Point, setting int) (points []Point) {
	var seconds, extra float64
	for i, p := range present {
		s := &c.Images.Steps[i]
		seconds, extra = seconds+s.Seconds[setting], extra+c.scale()*s.Fetched[setting]-s.Saved[setting]
		p.SavedPerClick = figure.Ratio(seconds, c.Images.Clicks)
		if setting != presentImages {
			p.Images, p.TrafficRatio = ImageCounts()[setting], max(p.TrafficRatio+figure.Ratio(extra, c.Images.Alone), 1)
		}
		points = append(points, p)
	}
	return points
}
