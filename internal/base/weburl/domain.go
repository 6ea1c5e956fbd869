package weburl

import "strings"

// ByDomain gives some domains a value of their own. A domain includes its subdomains, and the longest that has a value counts.
type ByDomain[T any] map[string]T

// For returns the value for u's host, or otherwise.
func (m ByDomain[T]) For(u URL, otherwise T) T {
	if len(m) == 0 {
		return otherwise
	}
	return m.ForName(u.Hostname(), otherwise)
}

// ForName is like For, given a host's name without a port.
func (m ByDomain[T]) ForName(host string, otherwise T) T {
	for name, more := host, true; more; _, name, more = strings.Cut(name, ".") {
		if value, ok := m[name]; ok {
			return value
		}
	}
	return otherwise
}
