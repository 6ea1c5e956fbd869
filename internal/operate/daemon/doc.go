// Package daemon runs catalyst in the real world. It opens the store and the ports, and gives the
// engine a clock, a network and the Squids.
package daemon
