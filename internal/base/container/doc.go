// Package container has the tables and the heap that the rest of catalyst is built on.
//
// Every table whose keys come from users or sites is an LRU or a HashedLRU, so that memory stays
// bounded. Slab is for the store's index, where an entry must be small.
package container
