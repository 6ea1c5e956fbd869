// Package weburl spells URLs as a browser sends them, which makes them cache keys. It also matches
// their paths against patterns in which * stands for anything.
package weburl
