package replay

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/option/refresh"
)

// This is the workload of Jiang, Wu and Shu, at one request a second.
const (
	modelObjects   = 1_000_000
	zipf           = 0.986
	objectKilobits = 80
	meanLifetime   = 9.98e6
	medianLifetime = 33.5 * 86400
)

// SteadyState computes the steady state of Jiang, Wu and Shu, with lifetimes scaled
// by 10^shift. A lognormal with their mean and median stands in for their curve.
func SteadyState(shift float64, criteria []string) (*bench.SteadyState, error) {
	type object struct{ rate, lifetime, score float64 }
	objects := make([]object, modelObjects)
	random, sigma := rand.New(rand.NewPCG(1, 1)), math.Sqrt(2*math.Log(meanLifetime/medianLifetime))
	var sum float64
	for i := range objects {
		lifetime := medianLifetime * math.Exp(sigma*random.NormFloat64()) * math.Pow(10, shift)
		objects[i] = object{rate: math.Pow(float64(i+1), -zipf), lifetime: max(lifetime, 1)}
		sum += objects[i].rate
	}
	// A request finds its object stale with this chance.
	stale := func(o object) float64 { return 1 / (o.rate*o.lifetime + 1) }
	demand := bench.SteadyPoint{HB: 1}
	for i := range objects {
		objects[i].rate /= sum
		demand.HitRate += objects[i].rate * (1 - stale(objects[i]))
		demand.Kilobits += objectKilobits * objects[i].rate * stale(objects[i])
	}
	state := &bench.SteadyState{Shift: shift, Demand: demand}
	for _, name := range criteria {
		score, err := refresh.ParseScore(name)
		if err != nil {
			return nil, err
		}
		for i, o := range objects {
			objects[i].score = score(o.rate, o.lifetime)
		}
		slices.SortFunc(objects, func(a, b object) int { return cmp.Or(cmp.Compare(b.score, a.score), cmp.Compare(b.rate, a.rate)) })
		curve, p, next := bench.SteadyCurve{Criterion: name, Best: demand}, demand, 10
		for _, o := range objects {
			p.Objects++
			p.HitRate += o.rate * stale(o)
			p.Kilobits += objectKilobits * (1/o.lifetime - o.rate*stale(o))
			p.HB = p.HitRate / demand.HitRate / (p.Kilobits / demand.Kilobits)
			if p.HB > curve.Best.HB {
				curve.Best = p
			}
			if p.Objects == next {
				curve.Points, next = append(curve.Points, p), 10*next
			}
		}
		state.Curves = append(state.Curves, curve)
	}
	return state, nil
}
