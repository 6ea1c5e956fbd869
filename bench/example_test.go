package bench_test

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/catalyst/catalyst/bench"
)

func ExampleReport_Advice() {
	// This is a part of what `catalyst bench replay --json` prints.
	const printed = `{
		"input": {"bytes": 1000000, "pages_known": 1},
		"squid_alone": {"hit_rate": 0.3, "traffic_ratio": 1},
		"runs": [
			{"policy": "learned", "links": 2, "images": 10, "hit_rate": 0.45, "traffic_ratio": 1.8},
			{"policy": "learned", "links": 5, "images": 10, "hit_rate": 0.55, "traffic_ratio": 3.1}
		]
	}`
	var report bench.Report
	if err := json.Unmarshal([]byte(printed), &report); err != nil {
		panic(err)
	}
	for line := range strings.Lines(report.Advice(2)) {
		if !strings.HasPrefix(line, "#") {
			fmt.Print(line)
		}
	}
	// Output:
	// links = 2
	// max-traffic = "2x"
	// images = 10
}
