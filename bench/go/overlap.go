// Whether two goroutines that could run at the same time do.

package main

import (
	"runtime"
	"time"
)

func twoJobs(work slice, rounds int) (sum int) {
	other := make(chan int, 1)
	for round := 0; round < rounds; round++ {
		go func(value int) {
			work.run()
			other <- value
		}(round)
		work.run()
		sum += <-other
	}
	return sum
}

func twoStages(work slice, rounds int) (sum int) {
	values := make(chan int, 1)
	go func() {
		for round := 0; round < rounds; round++ {
			work.run()
			values <- round
		}
		close(values)
	}()
	for value := range values {
		sum += value
		work.run()
	}
	return sum
}

func compareWithOneThread(threads int, body func(slice, int) int, work slice, rounds int) {
	sum := 0
	timeOn := func(threads int) float64 {
		runtime.GOMAXPROCS(threads)
		start := time.Now()
		sum += body(work, rounds)
		return time.Since(start).Seconds()
	}
	onOne := timeOn(1)
	reportRatio("ratio", timeOn(threads)/onOne)
	report("answer", sum)
}
