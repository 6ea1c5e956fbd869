// Package live measures a real catalyst beside a private Squid, on loopback.
//
// A Trial measures the hit rate while simulated readers browse a built-in site. MeasureSpeed, in speed*.go,
// puts a `catalyst serve` under load. The load comes from this process, so it shares the machine with catalyst
// and Squid.
package live
