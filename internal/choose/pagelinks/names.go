package pagelinks

import (
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

const nameBuckets = 256

// nameSet holds domains as hashes of eight bytes, since a school's block list has millions. The hashes are spread over
// buckets, so that growing the set never copies much of it at once. The zero value is empty.
type nameSet [][]uint64

// add must be followed by sort before the set is searched.
func (s *nameSet) add(name string) {
	if *s == nil {
		*s = make(nameSet, nameBuckets)
	}
	hash := xxhash.Sum64String(name)
	bucket := &(*s)[hash%nameBuckets]
	*bucket = append(*bucket, hash)
}

func (s *nameSet) sort() {
	for _, bucket := range *s {
		slices.Sort(bucket)
	}
}

// covers reports whether the set has u's host, or a domain above it.
func (s *nameSet) covers(u weburl.URL) bool {
	if *s == nil {
		return false
	}
	for name, more := u.Hostname(), true; more; _, name, more = strings.Cut(name, ".") {
		hash := xxhash.Sum64String(name)
		if _, found := slices.BinarySearch((*s)[hash%nameBuckets], hash); found {
			return true
		}
	}
	return false
}
