// The workloads of bench/README.md in Go.
package main

import (
	"fmt"
	"log"
	"os"
	"runtime"
	"strconv"
	"time"
)

func report(name string, value any) { fmt.Println(name, value) }

func reportRatio(name string, value float64) { fmt.Printf("%s %f\n", name, value) }

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	if len(os.Args) < 3 {
		log.Fatal("usage: go-bench WORKLOAD THREADS [NUMBER...]")
	}
	var numbers []int
	for _, word := range os.Args[2:] {
		number, err := strconv.Atoi(word)
		check(err)
		numbers = append(numbers, number)
	}
	threads, n := numbers[0], numbers[1:]
	runtime.GOMAXPROCS(threads)

	switch os.Args[1] {
	case "version":
		report("version", runtime.Version())
	case "spawn":
		spawn(n[0], n[1])
	case "round-trip":
		roundTrip(n[0])
	case "channel":
		channel(n[0])
	case "sleep":
		sleeps(n[0])
	case "ticks-loaded":
		go load()
		ticks(n[0], 1)
	case "ticks-stalled":
		ticksStalled(n[0])
	case "serve":
		serve(echo)
	case "serve-loaded":
		go load()
		serve(echo)
	case "serve-bulk":
		serve(echoBulk)
	case "serve-once":
		serve(echoOnce)
	case "serve-tls-bulk":
		serve(overTLS(echoBulk))
	case "serve-tls-once":
		serve(overTLS(echoOnce))
	case "serve-udp":
		serveUDP()
	case "read-at":
		readAt(n[0], n[1])
	case "read-file":
		readFile(n[0], n[1])
	case "share-sleepers":
		share(threads, sleeper, n)
	case "share-relays":
		share(threads, relay, n)
	case "share-readers":
		share(threads, reader, n)
	case "serve-computing":
		serveComputing()
	case "timeout":
		timeOut(newSlice(n[0]), n[1], time.Duration(n[2])*time.Millisecond, n[3])
	case "two-jobs":
		compareWithOneThread(threads, twoJobs, newSlice(n[0]), n[1])
	case "two-stages":
		compareWithOneThread(threads, twoStages, newSlice(n[0]), n[1])
	default:
		log.Fatal("there is no workload ", os.Args[1])
	}
}
