// Package logfiles reads saved access logs once, compressed or not, and can then return their requests in time order
// any number of times, in bounded memory. formats.go lists the formats that it detects.
package logfiles
