// Package wire has what catalyst's TCP ports share: the accept loop that admits only allowed peers, and
// HTTP/1.1 message heads.
//
// fasthttp parses heads, but is not left to write them: it drops Date, and invents Content-Type, Server
// and User-Agent.
package wire
