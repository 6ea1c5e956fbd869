package container

import (
	"container/heap"
	"iter"
	"slices"
)

// Heap is a priority queue from which any element can be removed. Each element keeps its own HeapIndex.
type Heap[T any] struct{ h elements[T] }

// HeapIndex is an element's position in a Heap. The zero value means that it is in no heap.
type HeapIndex int32

// NewHeap returns an empty queue whose top is the element that is less than all others.
func NewHeap[T any](less func(a, b *T) bool, place func(*T) *HeapIndex) Heap[T] {
	return Heap[T]{elements[T]{less: less, place: place}}
}

// Len returns the number of elements.
func (q *Heap[T]) Len() int { return len(q.h.list) }

// Top returns the least element, or nil.
func (q *Heap[T]) Top() *T {
	if q.Len() == 0 {
		return nil
	}
	return q.h.list[0]
}

// All yields the elements in no order.
func (q *Heap[T]) All() iter.Seq[*T] { return slices.Values(q.h.list) }

// Push adds x.
func (q *Heap[T]) Push(x *T) { heap.Push(&q.h, x) }

// Remove removes x if it is in the queue. Its priority may have changed since Push.
func (q *Heap[T]) Remove(x *T) {
	if at := *q.h.place(x); at != 0 {
		heap.Remove(&q.h, int(at)-1)
	}
}

type elements[T any] struct {
	list  []*T
	less  func(a, b *T) bool
	place func(*T) *HeapIndex
}

func (h *elements[T]) Len() int           { return len(h.list) }
func (h *elements[T]) Less(i, j int) bool { return h.less(h.list[i], h.list[j]) }

func (h *elements[T]) Swap(i, j int) {
	h.list[i], h.list[j] = h.list[j], h.list[i]
	*h.place(h.list[i]), *h.place(h.list[j]) = HeapIndex(i+1), HeapIndex(j+1)
}

func (h *elements[T]) Push(x any) {
	element, _ := x.(*T)
	h.list = append(h.list, element)
	*h.place(element) = HeapIndex(len(h.list))
}

func (h *elements[T]) Pop() any {
	last := len(h.list) - 1
	element := h.list[last]
	h.list[last], h.list = nil, h.list[:last]
	*h.place(element) = 0
	return element
}
