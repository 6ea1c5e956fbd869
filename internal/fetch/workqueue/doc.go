// Package workqueue orders work by priority, under limits for each host.
package workqueue
