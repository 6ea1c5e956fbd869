package media

import "time"

const (
	// probeSize is the size of the first prefix of any file, from which its bit rate and the bandwidth are learned.
	probeSize = 64 << 10

	// startUp is the seconds that a player buffers before it starts. They also cover its request for the rest.
	startUp = 2.0
	// longestFetch is in seconds. The fetcher times out soon after.
	longestFetch = 20.0
	// savedUp is how much unused share can accumulate.
	savedUp = 30 * time.Second
)

// file is what a prefix shows of a media file. The zero value stands for a file that gave no prefix.
type file struct {
	Size, Header int64   // Header is the bytes needed before anything plays.
	Seconds      float64 // Seconds is the playing time, or zero if unknown.
	Bandwidth    float64 // Bandwidth is in bytes a second.
}

// by returns the bytes that have been played after so many seconds.
func (m file) by(seconds float64) float64 {
	if m.Seconds == 0 {
		return 0
	}
	return float64(m.Size-m.Header) * min(seconds/m.Seconds, 1)
}

// prefixSizes returns the prefix size for each of a page's media files, which share a link and play together.
//
// The paper's "critical lead mass" is the most bytes by which playback ever gets ahead of the download. That
// peak comes at the end of one of the files, and each file takes its part of it.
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
		size := float64(m.Header) + m.by(startUp) + mass*m.by(at)/max(played, 1)
		sizes[i] = int64(min(size, float64(m.Size), bandwidth*longestFetch))
	}
	return sizes
}

// share limits the bytes that prefixes may take. It is not safe for concurrent use.
type share struct {
	Rate    float64 // Rate is in bytes a second. Zero means no limit.
	Largest int64

	debt float64
	at   time.Time
}

// Take returns how many of the wanted bytes may be fetched now. It returns zero rather than let the rate cut
// them below probeSize.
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
