package reason

import (
	_ "embed"
	"strings"
)

//go:embed meanings.txt
var meanings string

// Meaning explains a reason to an admin.
type Meaning struct {
	Reason Reason `json:"reason"`
	Means  string `json:"meaning"`
	Cure   string `json:"cure"` // Cure is empty if nothing can or need be done.
}

// Meanings returns the meaning of every reason, in the order of their names.
func Meanings() (all []Meaning) {
	for line := range strings.Lines(meanings) {
		if cells := strings.Split(line, "|"); len(cells) == 3 {
			all = append(all, Meaning{Reason(strings.TrimSpace(cells[0])), strings.TrimSpace(cells[1]), strings.TrimSpace(cells[2])})
		}
	}
	return all
}

// Meaning returns what r means. It reports false if r is no reason.
func (r Reason) Meaning() (Meaning, bool) {
	for _, m := range Meanings() {
		if m.Reason == r {
			return m, true
		}
	}
	return Meaning{}, false
}

// Brief returns the first sentence of what r means.
func (r Reason) Brief() string {
	m, _ := r.Meaning()
	if first, _, more := strings.Cut(m.Means, ". "); more {
		return first + "."
	}
	return m.Means
}

// Text returns the meaning and the cure for people.
func (m Meaning) Text() string {
	return strings.TrimSpace(string(m.Reason)+": "+m.Means+"\n"+m.Cure) + "\n"
}
