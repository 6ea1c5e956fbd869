// Package request says what a prefetch sends (Spec), and what its response amounts to (Classifier and
// Outcome). It does no I/O.
package request
