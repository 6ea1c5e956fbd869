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
// The model of Squid alone has a hit if a user had fetched the object and Squid would still hold it fresh. It needs no bytes
// for a stale object whose validator is unchanged. It assumes the stock refresh_pattern, under which an object without a stated
// lifetime is fresh for a fifth of the time since its last change, up to three days. It starts from stock Squid's limit of
// 512 KiB for an object. From the real Squid's hits and misses it learns that limit, and how many newer bytes push an object
// out, each to a power of two. It knows the last 200,000 URLs.
//
// A hit saves the site's mean time for a miss or for a prefetch, whichever is shorter, less the time that it took. A miss that
// catalyst caused counts against that. A browser's own prefetch saves the time by which it was ahead of the click. Of a
// page's resources only the slowest counts, and only beyond the 100 ms in which a browser is busy with the page. Lazy images
// do not count.
//
// The curve's traffic comes from the sizes of what users fetch. It is scaled to real fetches once there are some without a
// budget.
//
// "Alone" in a name means Squid without catalyst. The package does no I/O.
package gain
