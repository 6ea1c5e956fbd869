package config

import (
	"errors"
	"fmt"
	"iter"

	"github.com/catalyst/catalyst/internal/base/textfile"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
)

// readList adds the rules in a file to patterns.
func readList(path string, patterns *pagelinks.Patterns) (summary pagelinks.ListSummary, err error) {
	err = textfile.Scan(path, func(lines iter.Seq[string]) error {
		summary, err = patterns.AddList(lines)
		return err
	})
	return summary, err
}

// addDenyList refuses a list that would deny nothing, since the admin would believe those sites to be left alone.
func (s *Settings) addDenyList(path string) error {
	if s.sources.SkipDenyLists {
		return nil
	}
	summary, err := readList(path, &s.Rules.Deny)
	words := fmt.Sprintf("line %d: %q matches only a whole host name or top-level domain: write *%[2]s*.* for hosts that hold that word, "+
		"*%[2]s* for paths that do, or .%[2]s for the domain", summary.WordLine, summary.FirstWord)
	switch {
	case err != nil:
		return err
	case summary.Lines == 0: // A service must start with a list that is still to be filled.
		s.listWarnings = append(s.listWarnings, path+": it is empty, so it denies nothing")
	case summary.Rules == 0:
		return errors.New("it has no rule, so it denies nothing")
	case summary.Words == summary.Rules:
		return errors.New(words)
	case summary.Words > 0: // Published lists have a few top-level domains among their names.
		s.listWarnings = append(s.listWarnings, path+": "+words)
	}
	return nil
}

func (s *Settings) setPublishers(path string) error {
	s.ownPublishers = true
	_, err := readList(path, &s.Rules.Publishers)
	return err
}
