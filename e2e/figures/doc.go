// Package figures builds logs from public data, replays them, and writes the results into the manual. `make figures` runs it.
package figures
