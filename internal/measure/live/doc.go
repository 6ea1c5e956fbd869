// Package live measures a real catalyst beside a private Squid, on loopback.
//
// A Trial has simulated readers browse a built-in site, for the hit rate. MeasureSpeed puts a `catalyst
// serve` under load, in the files named speed. The load comes from this process, so all three share the
// machine.
package live
