// Package testenv has what tests share: the programs and public data that they need from outside the
// repository, a fake resolver, and a disk with faults.
package testenv
