// Package httpclient makes single GETs over pooled connections, to origins and to Squid's cache. It
// sends exactly the request that it is given, once, and follows no redirect. Guard decides which
// addresses may be dialled.
//
// fasthttp reads the responses, but its client is not used. With retries off it fails on connections
// that the server closed while idle, and it hides that only the end of the connection ended a body.
package httpclient
