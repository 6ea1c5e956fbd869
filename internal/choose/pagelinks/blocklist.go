package pagelinks

import (
	"cmp"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"strings"
)

// ListSummary says what a list held.
type ListSummary struct {
	Lines int // Lines counts those that are neither blank nor a comment.
	Rules int
	// Words counts the rules that are one word with no dot. Such a rule matches only a whole host name or a top-level
	// domain, though its author may have meant any URL that holds the word.
	Words     int
	FirstWord string
	WordLine  int // WordLine is the line of FirstWord.
}

// AddList adds the rules of a list. A line may be a rule, or a line of a hosts file, of dnsmasq's configuration or of
// an Adblock list. After an error p must not be used.
func (p *Patterns) AddList(lines iter.Seq[string]) (summary ListSummary, err error) {
	number := 0
	for line := range lines {
		number++
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			summary.Lines++
		}
		for _, rule := range rulesOf(line) {
			if err := p.addListed(rule); err != nil {
				return summary, fmt.Errorf("line %d: %w", number, err)
			}
			summary.Rules++
			if !strings.ContainsAny(rule, "./*:") {
				summary.Words++
				summary.FirstWord, summary.WordLine = cmp.Or(summary.FirstWord, rule), cmp.Or(summary.WordLine, number)
			}
		}
	}
	p.names.sort()
	return summary, nil
}

func (p *Patterns) addListed(rule string) error {
	name := strings.TrimPrefix(strings.TrimPrefix(rule, "*."), ".")
	if !isPlainName(name) {
		parsed, err := parsePattern(rule)
		if err != nil {
			return err
		}
		if parsed != (pattern{host: parsed.host, target: "/"}) || strings.Contains(parsed.host, "*") {
			p.add(parsed)
			return nil
		}
		name = parsed.host
	}
	p.names.add(name)
	return nil
}

// isPlainName reports whether a URL would spell a host name exactly so. It spares most lines of a list the URL parser,
// which is fifty times slower.
func isPlainName(name string) bool {
	for _, c := range []byte(name) {
		if (c < 'a' || c > 'z') && (c < '0' || c > '9') && c != '.' && c != '-' && c != '_' {
			return false
		}
	}
	last := name[strings.LastIndexByte(name, '.')+1:] // If that starts with a digit, the name may be an address.
	return last != "" && last[0] >= 'a' && name[0] != '.'
}

// rulesOf returns the rules on a line, which is normally the line itself.
func rulesOf(line string) []string {
	if isPlainName(line) {
		return []string{line}
	}
	if rules, ok := adblockRules(line); ok {
		return rules
	}
	if key, names, ok := strings.Cut(line, "=/"); ok && slices.Contains([]string{"address", "server", "local"}, key) {
		all := strings.Split(names, "/") // In dnsmasq's form the address follows the last slash.
		return all[:len(all)-1]
	}
	line, _, _ = strings.Cut(line, "#")
	switch words := strings.Fields(line); {
	case len(words) < 2:
		return words
	case isAddress(words[0]):
		return slices.DeleteFunc(words[1:], func(name string) bool { return !isBlockedName(name) })
	default:
		return []string{strings.TrimSpace(line)}
	}
}

// isBlockedName reports whether a name in a hosts file is neither the machine's own nor one that no URL could have.
func isBlockedName(name string) bool {
	if !strings.Contains(name, ".") || name == "localhost.localdomain" {
		return false
	}
	if isPlainName(name) {
		return true
	}
	_, err := parsePattern(name)
	return err == nil && !isAddress(name)
}

func isAddress(word string) bool {
	_, err := netip.ParseAddr(word)
	return err == nil
}

// adblockRules reads a line that only an Adblock list could have. It ignores exceptions and the options that narrow a
// rule, which can only deny more.
func adblockRules(line string) (rules []string, ok bool) {
	before, marker, _ := strings.Cut(line, "#")
	hidesElements := before != "" && !strings.ContainsAny(before, " \t") &&
		slices.ContainsFunc([]string{"#", "@#", "?#", "$#", "%#"}, func(rest string) bool { return strings.HasPrefix(marker, rest) })
	if hidesElements || strings.HasPrefix(line, "!") || strings.HasPrefix(line, "@@") || strings.HasPrefix(strings.ToLower(line), "[adblock") {
		return nil, true
	}
	if !strings.HasPrefix(line, "|") {
		return nil, false
	}
	rule, _, _ := strings.Cut(strings.TrimSpace(before), "$")
	rule = strings.TrimRight(strings.TrimLeft(rule, "|"), "^|")
	if host, rest, found := strings.Cut(rule, "^"); found && !strings.Contains(host, "/") {
		rule = host + "/" + rest // The first separator ends the host.
	}
	return []string{strings.ReplaceAll(rule, "^", "*")}, true
}
