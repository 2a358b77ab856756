// The latency of timers.

package main

import (
	"log"
	"sort"
	"syscall"
	"time"
)

const (
	tick  = time.Millisecond
	stall = 300 * time.Millisecond
)

type delays []time.Duration

func (all *delays) record(due time.Time) {
	if delay := time.Since(due); delay >= 0 {
		*all = append(*all, delay)
	}
}

func (all delays) report() {
	sort.Slice(all, func(a, b int) bool { return all[a] < all[b] })
	for name, percent := range map[string]int{"median": 50, "p99": 99, "worst": 100} {
		report(name, all[(len(all)-1)*percent/100].Nanoseconds())
	}
	report("answer", len(all))
}

func sleeps(count int) {
	var all delays
	for turn := 0; turn < count; turn++ {
		due := time.Now().Add(tick)
		time.Sleep(tick)
		all.record(due)
	}
	all.report()
}

func ticks(count, tasks int) {
	ended := make(chan delays)
	for task := 0; task < tasks; task++ {
		go func() {
			own := make(delays, 0, count)
			due := time.Now()
			for turn := 0; turn < count; turn++ {
				due = due.Add(tick)
				time.Sleep(time.Until(due))
				own.record(due)
			}
			ended <- own
		}()
	}
	var all delays
	for task := 0; task < tasks; task++ {
		all = append(all, <-ended...)
	}
	all.report()
}

// blockThread makes a system call, because time.Sleep would only park the goroutine.
func blockThread() {
	rest := syscall.NsecToTimespec(stall.Nanoseconds())
	for syscall.Nanosleep(&rest, &rest) == syscall.EINTR {
	}
}

func ticksStalled(count int) {
	time.AfterFunc(tick*time.Duration(count/10), blockThread)
	ticks(count, 8)
}

func serialFib(n int) int {
	if n < 2 {
		return n
	}
	return serialFib(n-1) + serialFib(n-2)
}

func fib(n int) int {
	if n <= 18 {
		return serialFib(n)
	}
	left := make(chan int, 1)
	go func() { left <- fib(n - 1) }()
	right := fib(n - 2)
	return <-left + right
}

func load() {
	for fib(34) == 5702887 {
	}
	log.Fatal("the load computed a wrong value")
}
