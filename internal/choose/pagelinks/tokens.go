package pagelinks

import (
	"slices"
	"strings"
	"unicode"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// hasSession reports whether target holds a session id or a nonce, going by the names that web frameworks use.
func hasSession(target string) bool {
	target = strings.ToLower(target)
	if strings.Contains(target, "/(s(") {
		return true // ASP.NET marks a cookieless session this way.
	}
	if !strings.Contains(target, "=") {
		return false
	}
	for _, pair := range strings.FieldsFunc(target, func(r rune) bool { return strings.ContainsRune("/;?&", r) }) {
		key, _, ok := strings.Cut(pair, "=")
		if ok && (strings.Contains(key, "sessid") || strings.Contains(key, "session") || isNonce(key) ||
			slices.Contains([]string{"sid", "cfid", "cftoken", "sesskey", "visitor", "visitorid", "visitor_id"}, key)) {
			return true
		}
	}
	return false
}

// isNonce reports whether key names a CSRF token, such as _wpnonce or _ajax_nonce. It must not match
// the French word "annonce".
func isNonce(key string) bool {
	return strings.Contains(strings.ReplaceAll(key, "annonce", ""), "nonce") || strings.Contains(key, "csrf") || strings.Contains(key, "xsrf")
}

// URLMayHoldToken reports whether any part of u's path or query is something other
// than a word or a small number. It is far stricter than the rule for links, and
// is for pages that call themselves private.
func URLMayHoldToken(u weburl.URL) bool {
	return slices.ContainsFunc(pieces(weburl.Unescape(u.Target())), func(piece string) bool {
		return announcesToken(piece) || measure(piece).digits >= 5 || isShortCode(piece)
	})
}

// pieces returns the runs of letters and digits in s.
func pieces(s string) []string {
	return strings.FieldsFunc(s, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
}

// isShortCode reports whether a run of letters and digits is neither a word nor a number.
func isShortCode(piece string) bool {
	t := measure(strings.ReplaceAll(piece, "y", "i"))
	mixed := t.letters > 0 && t.digits > 0 && len(piece) >= 5
	unpronounceable := t.letters == len(piece) && t.letters >= 5 && t.vowels*6 < t.letters
	return t.switches >= 2 || mixed || unpronounceable
}

func tokenInPath(path string) bool {
	announced, inArchive, before := false, false, ""
	for segment := range strings.SplitSeq(path, "/") {
		// A mailing list's archive is named by the list's address, and each of its threads and messages by a hash.
		list := strings.Contains(segment, "@") && slices.Contains([]string{"list", "lists", "archive", "archives"}, before)
		post := inArchive && (before == "thread" || before == "message") && len(segment) == 32 && segment == strings.ToUpper(segment)
		if !list && !post && isToken(segment) && (announced || !isSlugWithID(segment)) || announced && isCode(segment) {
			return true
		}
		announced, inArchive, before = announcesToken(segment), inArchive || list, segment
	}
	return false
}

// isSlugWithID reports whether a segment is a headline followed by a record's id in hex, as news sites have. A one-time
// link has no headline, or else one that says what it is for.
func isSlugWithID(segment string) bool {
	const headline = 3
	segment, _ = cutExtension(segment)
	words := strings.Split(segment, "-")
	id := len(words)
	for id > 0 && isHex(words[id-1]) {
		id--
	}
	words = words[:id]
	return len(words) >= headline && segment == strings.ToLower(segment) && !isToken(strings.Join(words, "-")) &&
		!slices.ContainsFunc(words, func(word string) bool {
			return announcesToken(word) || slices.Contains([]string{
				"confirm", "verify", "activate", "reset", "unsubscribe", "accept", "approve", "cancel", "link", "code", "private",
			}, word)
		})
}

func tokenInQuery(query string) bool {
	for key, value := range pairs(query) {
		if isToken(value) || announcesToken(key) {
			return true
		}
	}
	return false
}

func announcesToken(name string) bool {
	name = strings.ToLower(name)
	switch name {
	case "auth", "login", "signin", "magic", "otp", "nonce", "invite", "invitation", "invitations", "session", "sid", "key",
		"verification", "confirmation", "activation", "ticket", "secret", "claim", "signature", "csrf":
		return true
	default:
		return strings.HasSuffix(name, "token")
	}
}

// isCode is a looser test than isToken, for the segment after a word such as "invite".
func isCode(s string) bool {
	t := measure(s)
	return len(s) >= 6 && (t.switches >= 2 || t.digits == len(s))
}

func isToken(s string) bool {
	if name, domain, ok := strings.Cut(s, "@"); ok && name != "" && strings.Contains(domain, ".") && !isAsset(extension(domain)) {
		return true // It is an email address.
	}
	if len(s) < 16 {
		return false
	}
	runs := strings.FieldsFunc(s, func(r rune) bool { return !isLetter(r) && !isDigit(r) })
	// URL-safe Base64 contains - and _, so the whole string is tested as well as its pieces.
	whole := measure(s)
	return hasUUID(runs) || slices.ContainsFunc(runs, isRandom) ||
		len(runs) <= 1+len(s)/8 && whole.switches*4 >= len(s) && whole.vowels*3 < whole.letters
}

func hasUUID(pieces []string) bool {
	sizes := []int{8, 4, 4, 4, 12}
	for ; len(pieces) >= len(sizes); pieces = pieces[1:] {
		if slices.EqualFunc(pieces[:len(sizes)], sizes, func(p string, size int) bool { return len(p) == size && isHex(p) }) {
			return true
		}
	}
	return false
}

// isRandom tells a run of random letters and digits from words, which have
// more vowels and seldom switch between capitals, small letters and digits.
func isRandom(s string) bool {
	switch t := measure(s); {
	case len(s) < 16:
		return false
	case t.letters == 0:
		return len(s) >= 24 // Shorter numbers are usually the ids of articles.
	default:
		fewVowels := t.vowels*100 < t.letters*28
		return isHex(s) || t.switches*100 >= len(s)*30 ||
			fewVowels && (t.switches*100 >= len(s)*12 || t.letters >= 24 && t.vowels*100 < t.letters*23) ||
			len(s) >= 32 && t.switches*100 >= len(s)*22
	}
}

type charCounts struct{ letters, vowels, digits, switches int }

func measure(s string) (t charCounts) {
	last := ' '
	for _, r := range s {
		switch {
		case isDigit(r):
			t.digits++
			if isLetter(last) {
				t.switches++
			}
		case isLetter(r):
			t.letters++
			if strings.ContainsRune("aeiou", r|0x20) {
				t.vowels++
			}
			if isDigit(last) || r <= 'Z' && isLetter(last) && last >= 'a' {
				t.switches++
			}
		}
		last = r
	}
	return t
}

func isLetter(r rune) bool { return 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' }
func isDigit(r rune) bool  { return '0' <= r && r <= '9' }
func isHex(s string) bool  { return strings.Trim(s, "0123456789abcdefABCDEF") == "" }
