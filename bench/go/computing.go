// Requests that compute, and timeouts around computations.

package main

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"time"
)

func serveComputing() {
	leaf := newSlice(leafMicros)
	serve(func(peer net.Conn) {
		defer peer.Close()
		message := make([]byte, 8)
		for {
			if _, err := io.ReadFull(peer, message); err != nil {
				return
			}
			done := uint64(0)
			for asked := binary.LittleEndian.Uint64(message); done+leafMicros <= asked; {
				leaf.run()
				done += leafMicros
			}
			binary.LittleEndian.PutUint64(message, done)
			if _, err := peer.Write(message); err != nil {
				return
			}
		}
	})
}

func longLoop(limit context.Context, work slice) error {
	for index := 0; index < 1000000000 && limit.Err() == nil; index++ {
		if index%100000 >= 5000 {
			work.run()
		}
	}
	return limit.Err()
}

func timeOut(work slice, others int, limit time.Duration, count int) {
	leaf := newSlice(leafMicros)
	for other := 0; other < others; other++ {
		go longLoop(context.Background(), leaf)
	}
	var all delays
	for turn := 0; turn < count; turn++ {
		due := time.Now().Add(limit)
		limited, cancel := context.WithDeadline(context.Background(), due)
		if longLoop(limited, work) == context.DeadlineExceeded {
			all.record(due)
		}
		cancel()
	}
	all.report()
}
