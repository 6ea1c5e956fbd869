// Package e2e tests the built command beside a real Squid, and a real Chromium.
// All traffic stays on loopback.
package e2e
