// Package figure computes and formats the ratios in reports, so that all of them read alike.
package figure

import (
	"fmt"

	"github.com/dustin/go-humanize"
)

// Ratio returns part over whole, or zero if there is nothing to divide by.
func Ratio[N int64 | float64](part, whole N) float64 {
	if whole == 0 {
		return 0
	}
	return float64(part) / float64(whole)
}

// Percent formats a share, as in 12.5%.
func Percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

// Times formats a multiple, as in 1.25x.
func Times(ratio float64) string { return fmt.Sprintf("%.2fx", ratio) }

// Size formats a number of bytes, as in 2.4 kB.
func Size(bytes int64) string { return humanize.Bytes(uint64(bytes)) }
