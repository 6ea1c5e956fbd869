// Package logfiles reads access logs once, however they were saved, and gives their requests back in
// order of time as often as asked, in bounded memory. formats.go lists the formats that it finds by
// itself.
package logfiles
