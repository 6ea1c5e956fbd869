package media

import "time"

const (
	// probeSize is the first lead of anything, from which its rate and the bandwidth are learned.
	probeSize = 64 << 10

	startUp      = 2.0              // seconds that a player buffers before it starts, and that cover its request for the rest
	longestFetch = 20.0             // seconds; the fetcher gives up soon after
	savedUp      = 30 * time.Second // of the share
)

// file is what a lead shows of a file. The zero value stands for one that gave none.
type file struct {
	Size, Header int64   // the second is needed before anything plays
	Seconds      float64 // zero if not known
	Bandwidth    float64 // in bytes a second
}

// by returns the bytes that have been played after so many seconds.
func (m file) by(seconds float64) float64 {
	if m.Seconds == 0 {
		return 0
	}
	return float64(m.Size-m.Header) * min(seconds/m.Seconds, 1)
}

// prefixSizes returns the lead of each of a page's media, which share a link and play together.
//
// The critical lead mass is the most by which playing ever gets ahead of the
// link. That is at the end of one of them, and each takes its part of it.
func prefixSizes(page []file) []int64 {
	var bandwidth, mass, at, played float64
	for _, m := range page {
		bandwidth = max(bandwidth, m.Bandwidth)
	}
	for _, end := range page {
		var sum float64
		for _, m := range page {
			sum += m.by(end.Seconds)
		}
		if ahead := sum - bandwidth*end.Seconds; ahead > mass {
			mass, at, played = ahead, end.Seconds, sum
		}
	}
	sizes := make([]int64, len(page))
	for i, m := range page {
		lead := float64(m.Header) + m.by(startUp) + mass*m.by(at)/max(played, 1)
		sizes[i] = int64(min(lead, float64(m.Size), bandwidth*longestFetch))
	}
	return sizes
}

// share hands out the bytes that leads may take. It is not safe for concurrent use.
type share struct {
	Rate    float64 // bytes a second; zero for no limit
	Largest int64

	debt float64
	at   time.Time
}

// Take returns how many of so many bytes may be fetched now: none, or at least a Probe.
func (s *share) Take(bytes int64, now time.Time) int64 {
	bytes = min(bytes, s.Largest)
	if s.Rate == 0 {
		return bytes
	}
	s.debt, s.at = max(s.debt-s.Rate*max(now.Sub(s.at), 0).Seconds(), 0), now
	left := int64(max(s.Rate*savedUp.Seconds(), probeSize) - s.debt)
	if left < min(bytes, probeSize) {
		return 0
	}
	s.debt += float64(min(bytes, left))
	return min(bytes, left)
}
