package engine

import (
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/observe/views"
	"github.com/catalyst/catalyst/parser"
)

const (
	maxScreenImages = 64
	// Each image outweighs the one before, so a window that moves to another monitor is soon followed.
	keepScreenScore = 0.8
)

// screenGuess works out a browser's screen from which variants of the open page's images it asks for.
type screenGuess struct {
	scores  [parser.Screens]float32
	read    bool
	offered []variant // The open page offers these, once it has been read.
	early   []uint32  // The browser asked for these before that.
}

type variant struct {
	image   uint32
	screens uint8 // Each screen that takes it has a bit set.
}

func firstScreenGuess(agent string) (g screenGuess) {
	if strings.Contains(agent, "Mobi") {
		g.scores[pagelinks.Phone] = 0.5
	}
	return g
}

// best prefers the first screen, and so the smallest images, until there is evidence.
func (g *screenGuess) best() pagelinks.Screen {
	return pagelinks.Screen(slices.Index(g.scores[:], slices.Max(g.scores[:])))
}

func (g *screenGuess) offer(images []pagelinks.Variants) {
	for _, image := range images {
		for screen, u := range image.URLs {
			id := shortHash(u)
			if i := slices.IndexFunc(g.offered, func(v variant) bool { return v.image == id }); i >= 0 {
				g.offered[i].screens |= 1 << screen
			} else if len(g.offered) < maxScreenImages {
				g.offered = append(g.offered, variant{id, 1 << screen})
			}
		}
	}
	g.read = true
	for _, id := range g.early {
		g.took(id)
	}
	g.early = nil
}

func (g *screenGuess) took(image uint32) {
	if !g.read && len(g.early) < maxScreenImages {
		g.early = append(g.early, image)
	}
	if i := slices.IndexFunc(g.offered, func(v variant) bool { return v.image == image }); i >= 0 {
		for screen := range g.scores {
			g.scores[screen] = g.scores[screen]*keepScreenScore + float32(g.offered[i].screens>>screen&1)
		}
	}
}

// observeImage notes an image that a browser has loaded for the page that it has open.
func (e *Engine) observeImage(r views.Request) {
	if !r.Image() || r.Purpose != "" {
		return
	}
	if view, ok := e.lastViews.Peek(r.Browser); ok {
		view.screen.took(shortHash(r.URL))
	}
}
