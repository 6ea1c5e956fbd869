// Package gain works out from the feed what prefetching gains and costs, and holds it to a traffic budget.
//
// It has four parts, which Option feeds in this order:
//
//   - The model (model.go, alone.go, load.go, sites.go, storability.go) learns facts from each line. It says what Squid
//     alone would have done with the request, and it remembers the sizes, delays and cache rules of objects and sites.
//   - The Meter (meter.go, counts.go, bysite.go, recent.go) adds those facts up, for `status`, `sites` and the metrics.
//   - The curve (curve.go, simulated.go, levels.go, images.go) estimates what each level of --serve-once, number of links
//     and number of images would gain and cost, by simulating their prefetches. `tune` chooses from it.
//   - The budget (budget.go, worth.go) enforces --max-traffic. It is the only part that refuses a fetch.
//
// The last three read the model and never each other. So a change to a figure cannot change what is fetched, while a
// change to the model can. In a dry run the curve does have the engine read robots.txt, as a prefetch would.
//
// "Alone" in a name means Squid without catalyst. The package does no I/O.
package gain
