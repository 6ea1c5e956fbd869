// Package admin is the port on which commands, the status page and Prometheus talk to a running daemon.
// It has the server, the client, and the status report as JSON, as text and as metrics.
//
// Any user of the proxy may reach a loopback port, so every route that shows a URL or changes something needs
// the token. The token travels in a header and never in a cookie, so another site cannot make a browser send
// it. The metrics need no token, so every label is a fixed word. The status page is one document that holds no
// data; its script fetches the data with the token.
package admin
