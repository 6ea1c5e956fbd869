// Package sandbox runs a private Squid and a throwaway certificate authority, for benchmarks and tests.
// It leaves an installed Squid alone.
package sandbox
