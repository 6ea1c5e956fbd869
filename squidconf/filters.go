package squidconf

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/catalyst/catalyst/internal/base/httpcache"
)

// filters returns the content filters, which a response given through ICAP would bypass or displace.
func (ds directives) filters() directives {
	return ds.named("icap_service", "ecap_service", "url_rewrite_program", "adapted_http_access")
}

// adaptationGroups returns the services, sets and chains that have access rules, of those for reqmod or respmod.
func (ds directives) adaptationGroups(point string) (names []string) {
	for _, rule := range ds.named("adaptation_access") {
		service := rule.arg(0)
		for _, group := range ds.named("adaptation_service_set", "adaptation_service_chain") {
			if group.arg(0) == rule.arg(0) {
				service = group.arg(1)
			}
		}
		atPoint := slices.ContainsFunc(ds.named("icap_service", "ecap_service"), func(d directive) bool {
			return d.arg(0) == service && strings.HasPrefix(d.arg(1), point)
		})
		if atPoint && !slices.Contains(names, rule.arg(0)) {
			names = append(names, rule.arg(0))
		}
	}
	return names
}

// unlikeForLoads returns those of the groups' access rules that may treat a load differently from the user's request.
func (ds directives) unlikeForLoads(groups []string) directives {
	return ds.named("adaptation_access").where(func(rule directive) bool {
		return slices.Contains(groups, rule.arg(0)) && !ds.sameForLoad(rule.from(2))
	})
}

// obstacle is a line that stands in the way, with the reason.
type obstacle struct {
	directive
	why string
}

// obstaclesToHelper returns the lines under which a load would not be kept, or might not be filtered as the user's
// own request would be.
func (ds directives) obstaclesToHelper() (found []obstacle) {
	add := func(why string, lines directives) {
		for _, d := range lines {
			found = append(found, obstacle{d, why})
		}
	}
	setTo := func(name string, values ...string) directives {
		return directives{ds.last(name)}.where(func(d directive) bool { return slices.Contains(values, d.arg(0)) })
	}
	add("Squid takes only one store-ID helper", ds.named("store_id_program"))
	const noMemory = "a response must stay in Squid's memory for a moment"
	add(noMemory, slices.Concat(setTo("cache_mem", "0"), setTo("maximum_object_size", "0"), setTo("maximum_object_size_in_memory", "0")))
	add(noMemory, setTo("memory_cache_mode", "disk"))
	add(noMemory, directives{ds.last("minimum_object_size")}.where(func(d directive) bool { return d.number() > 0 }))
	if ds.last("workers").number() > 1 {
		add("the workers must share their memory", setTo("memory_cache_shared", "off"))
	}
	add("the filters must be told the user's address",
		slices.Concat(setTo("adaptation_uses_indirect_client", "off"), setTo("log_uses_indirect_client", "off")))
	for _, point := range []string{"reqmod", "respmod"} {
		if groups := ds.adaptationGroups(point); len(groups) > 1 {
			add("catalyst cannot tell which service a user's request would get", ds.unlikeForLoads(groups))
		}
	}
	add("the filters would not be told of a response what they are told of its user",
		ds.named("adaptation_meta").where(func(d directive) bool {
			// A load has the user's address and name.
			value := strings.NewReplacer("%>a", "", "%un", "").Replace(d.arg(1))
			return !ds.sameForLoad(d.from(2)) || subjectsOfCodes(value)&^theRequest != 0
		}))
	add("catalyst cannot tell whether a user may have a miss", ds.named("miss_access").where(func(d directive) bool {
		return !ds.sameForLoad(d.from(1))
	}))
	return found
}

// largestInMemory returns the size of the largest object that Squid keeps in memory.
func (ds directives) largestInMemory() int64 {
	size := func(name string, byDefault int64) int64 {
		d := ds.last(name)
		n, _ := strconv.ParseFloat(d.arg(0), 64)
		unit := map[string]float64{"KB": 1 << 10, "MB": 1 << 20, "GB": 1 << 30}[strings.ToUpper(d.arg(1))]
		return cmp.Or(int64(n*cmp.Or(unit, 1)), byDefault)
	}
	return min(size("maximum_object_size_in_memory", httpcache.StockLargest), size("maximum_object_size", 4<<20), size("cache_mem", 256<<20))
}
