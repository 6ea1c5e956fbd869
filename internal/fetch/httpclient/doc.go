// Package httpclient makes single GETs over pooled connections, to origins and to Squid's cache. It
// sends exactly the request that it is given, once, and follows no redirect. Guard decides which
// addresses may be dialled.
//
// fasthttp parses the responses, but its client is not used. With retries off, it fails on connections that
// the server closed while idle. It also does not say when a body was ended only by a close.
package httpclient
