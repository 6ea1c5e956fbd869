// Package testenv has what tests share: the programs and public data that they need from outside the
// repository, a fake resolver, a disk with faults, and a check of the manual's generated parts.
package testenv
