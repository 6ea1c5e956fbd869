package replay

import (
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/parser"
)

// A mirror seldom has the pages that nobody opened, yet prefetching them would bring their images too. So each such page
// is given the images of another page of its host. Those that several pages share stay the same. Each other one becomes a
// new URL that nobody will ask for, with the size of the original.

const (
	maxSamples = 20
	// borrowedMark is added to a URL with the id of the page that has borrowed it.
	borrowedMark = ";catalyst-estimate-"
)

// sample is some saved pages of one host.
type sample struct {
	pages []weburl.URL

	once   sync.Once
	images [][]pagelinks.Target // images has those of each page.
	uses   map[weburl.URL]int
}

// noteSample keeps an opened page as one of its host's samples, if the mirror has it.
func (s *survey) noteSample(u weburl.URL) {
	known := s.samples[u.Host()]
	if known != nil && len(known.pages) == maxSamples || known == nil && len(s.samples) == maxCatalogue {
		return
	}
	if _, _, saved := s.site.Find(u); saved && (known == nil || !slices.Contains(known.pages, u)) {
		if known == nil {
			known = &sample{}
			s.samples[strings.Clone(u.Host())] = known
		}
		known.pages = append(known.pages, weburl.URL(strings.Clone(string(u))))
	}
}

// estimate returns a list with the images that a missing page may have, or nil if its host has no saved page.
func (w *web) estimate(u weburl.URL) *pagelinks.List {
	s := w.survey.samples[u.Host()]
	if s == nil {
		return nil
	}
	s.once.Do(func() {
		s.uses = map[weburl.URL]int{}
		for _, page := range s.pages {
			var images []pagelinks.Target
			if list := w.describe(page, pagelinks.Page, withResources).links; list != nil {
				images = slices.DeleteFunc(slices.Clone(list.Resources), func(t pagelinks.Target) bool { return t.Kind != parser.Image })
			}
			for _, image := range images {
				s.uses[image.URL]++
			}
			s.images = append(s.images, images)
		}
	})
	images := slices.Clone(s.images[id(u)%uint64(len(s.images))])
	for i, image := range images {
		if s.uses[image.URL] == 1 {
			images[i].URL += weburl.URL(borrowedMark + strconv.FormatUint(id(u), 36))
		}
	}
	return &pagelinks.List{Resources: images}
}

// original returns the URL that a borrowed image stands for, and any other as it is.
func original(u weburl.URL) weburl.URL {
	before, _, _ := strings.Cut(string(u), borrowedMark)
	return weburl.URL(before)
}
