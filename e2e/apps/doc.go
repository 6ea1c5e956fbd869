// Package apps measures catalyst on Debian's WordPress, MediaWiki, DokuWiki and
// Python manual, read by Chromium through Squid. `make bench-apps` runs it.
package apps
