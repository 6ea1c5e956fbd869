package icp

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
)

// Client sends queries to one cache. It is safe for concurrent use.
type Client struct {
	conn net.Conn
	done chan struct{}

	mu      sync.Mutex
	lastID  uint32
	waiting map[uint32]chan Opcode
}

// Dial returns a client of the cache at address, a host and UDP port.
func Dial(ctx context.Context, address string) (*Client, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "udp", address)
	if err != nil {
		return nil, fmt.Errorf("icp: %w", err)
	}
	c := &Client{conn: conn, done: make(chan struct{}), lastID: rand.Uint32(), waiting: map[uint32]chan Opcode{}}
	go c.receive()
	return c, nil
}

// Query asks for url and returns the reply's opcode. A lost datagram is not
// sent again, so ctx should have a deadline.
func (c *Client) Query(ctx context.Context, url string) (Opcode, error) {
	reply := make(chan Opcode, 1)
	c.mu.Lock()
	c.lastID++
	id := c.lastID
	c.waiting[id] = reply
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		delete(c.waiting, id)
		c.mu.Unlock()
	}()

	datagram, err := Message{Op: OpQuery, ID: id, URL: []byte(url)}.AppendBinary(nil)
	if err != nil {
		return 0, err
	}
	if _, err := c.conn.Write(datagram); err != nil {
		return 0, fmt.Errorf("icp: %w", err)
	}
	select {
	case op := <-reply:
		return op, nil
	case <-c.done:
		return 0, fmt.Errorf("icp: %w", net.ErrClosed)
	case <-ctx.Done():
		return 0, fmt.Errorf("icp: no reply from %s: %w", c.conn.RemoteAddr(), ctx.Err())
	}
}

// Close ends the queries under way and frees the socket.
func (c *Client) Close() error {
	err := c.conn.Close()
	<-c.done
	return err
}

func (c *Client) receive() {
	defer close(c.done)
	buf := make([]byte, maxSize+1)
	for {
		n, err := c.conn.Read(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			continue // An earlier query got "port unreachable", but the cache may come back.
		}
		m, err := Parse(buf[:n])
		if err != nil || m.Op == OpQuery {
			continue
		}
		c.mu.Lock()
		if reply, ok := c.waiting[m.ID]; ok {
			delete(c.waiting, m.ID)
			reply <- m.Op
		}
		c.mu.Unlock()
	}
}
