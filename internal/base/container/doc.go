// Package container has the tables and the heap that the rest of catalyst is built on.
//
// Every table whose keys come from users or sites is an LRU or a HashedLRU, so that memory stays
// bounded. Both are built on Slab, as is the store's index.
package container
