//go:build servers

package chaos

import (
	"context"
	"net"
	"sync/atomic"
	"testing"
)

// proxy forwards TCP, and can swallow it. Its kernel still acknowledges every
// packet, so keep-alives rescue nobody: only a deadline does.
type proxy struct {
	listener net.Listener
	// era is odd while new connections are swallowed. A connection works only
	// in the era in which it was made.
	era atomic.Int64
}

func newProxy(t *testing.T, target string) *proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	p, ctx := &proxy{listener: listener}, t.Context()
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go p.serve(ctx, client, target)
		}
	}()
	return p
}

func (p *proxy) address() string { return p.listener.Addr().String() }
func (p *proxy) swallow()        { p.era.Add(1) }
func (p *proxy) forward()        { p.era.Add(1) }

func (p *proxy) serve(ctx context.Context, client net.Conn, target string) {
	defer client.Close()
	era := p.era.Load()
	if era%2 == 1 {
		<-ctx.Done()
		return
	}
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	defer server.Close()
	ended := make(chan struct{}, 2)
	pump := func(to, from net.Conn) {
		buffer := make([]byte, 32<<10)
		for {
			n, err := from.Read(buffer)
			if p.era.Load() != era {
				return // not even a close gets through
			}
			if err == nil {
				_, err = to.Write(buffer[:n])
			}
			if err != nil {
				ended <- struct{}{}
				return
			}
		}
	}
	go pump(server, client)
	go pump(client, server)
	select {
	case <-ended:
	case <-ctx.Done():
	}
}
