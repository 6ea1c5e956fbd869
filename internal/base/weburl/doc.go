// Package weburl normalises URLs to the form that a browser sends, so that they can serve as cache keys. It also
// matches their paths against patterns in which * stands for anything.
package weburl
