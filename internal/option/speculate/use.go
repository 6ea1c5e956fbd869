package speculate

// hostUse follows how many of a host's immediate prefetches are used. Its counts decay with each that is made.
type hostUse struct {
	made, used float64
	views      int
}

func (h *hostUse) recordMade() {
	const keep = 0.99
	h.made, h.used = h.made*keep+1, h.used*keep
}

// atOnce returns how many links the next page view fetches at once. Prefetches on hover go on regardless.
func (h *hostUse) atOnce() int {
	const enoughToJudge, worthTwo, worthOne, viewsPerTrial = 20, 0.1, 0.05, 10
	h.views++
	switch {
	case h.made < enoughToJudge || h.used >= worthTwo*h.made:
		return AtOnce
	case h.used >= worthOne*h.made || h.views%viewsPerTrial == 0: // Without trials, a host could never recover.
		return 1
	default:
		return 0
	}
}
