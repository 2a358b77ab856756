// The echo servers, over TCP, TLS and UDP.

package main

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"os"
	"sync"
)

const (
	bufferBytes = 1024
	bulkBytes   = 64 * 1024
)

func echoThrough(peer net.Conn, buffer []byte) {
	defer peer.Close()
	for {
		size, err := peer.Read(buffer)
		if err != nil {
			return
		}
		if buffer[0] == '!' {
			blockThread()
		}
		if _, err := peer.Write(buffer[:size]); err != nil {
			return
		}
	}
}

func echo(peer net.Conn)     { echoThrough(peer, make([]byte, bufferBytes)) }
func echoBulk(peer net.Conn) { echoThrough(peer, make([]byte, bulkBytes)) }

// buffers spares the garbage collector a buffer for each short connection.
var buffers = sync.Pool{New: func() any { return new([bufferBytes]byte) }}

func echoOnce(peer net.Conn) {
	defer peer.Close()
	buffer := buffers.Get().(*[bufferBytes]byte)
	defer buffers.Put(buffer)
	if size, err := peer.Read(buffer[:]); err == nil {
		peer.Write(buffer[:size]) // The connection ends whether or not this fails.
	}
}

func overTLS(handle func(net.Conn)) func(net.Conn) {
	identity, err := tls.LoadX509KeyPair("certificate.pem", "key.pem")
	check(err)
	config := &tls.Config{Certificates: []tls.Certificate{identity}, DynamicRecordSizingDisabled: true}
	return func(peer net.Conn) { handle(tls.Server(peer, config)) }
}

func serveUntilInputEnds(port int) {
	report("port", port)
	_, err := io.Copy(io.Discard, os.Stdin)
	check(err)
}

func serve(handle func(net.Conn)) {
	// The other servers do not turn on keep-alive, which takes three calls for each connection.
	config := net.ListenConfig{KeepAlive: -1}
	listener, err := config.Listen(context.Background(), "tcp4", "127.0.0.1:0")
	check(err)
	go func() {
		for {
			peer, err := listener.Accept()
			check(err)
			go handle(peer)
		}
	}()
	serveUntilInputEnds(listener.Addr().(*net.TCPAddr).Port)
}

func serveUDP() {
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(err)
	go func() {
		buffer := make([]byte, bufferBytes)
		for {
			size, sender, err := socket.ReadFromUDPAddrPort(buffer)
			check(err)
			_, err = socket.WriteToUDPAddrPort(buffer[:size], sender)
			check(err)
		}
	}()
	serveUntilInputEnds(socket.LocalAddr().(*net.UDPAddr).Port)
}
