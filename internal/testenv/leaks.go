package testenv

import "go.uber.org/goleak"

// IgnoreCleaner lets a check for leaks pass over the goroutine that closes a host's idle connections in fasthttp. It ends
// by itself, but only once it has slept for the idle timeout.
func IgnoreCleaner() goleak.Option {
	return goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.(*HostClient).connsCleaner")
}
